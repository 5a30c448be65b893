import { CliError } from '../errors';
import type { FuncKeys } from './func-schema';
import { overlay } from './overlay';
import type { YamlFile } from './yaml-file';

/** The whole keys of each of a file's `processes`, in the order in which they are written. */
export function keysOfProcesses(yaml: YamlFile, keys: FuncKeys): [key: string, keys: FuncKeys][] {
  const { processes = {}, release, ...shared } = keys;
  if (keys.triggers.length > 0 || keys.path) {
    const key = keys.path ? 'path' : 'triggers';
    throw new CliError(yaml.describe([key], 'belongs under one of the `processes`'));
  }
  const entries = Object.entries(processes);
  const [firstKey = '', first] = entries[0] ?? [];
  if (release !== undefined && first?.release !== undefined) {
    const message = "the first process runs the file's own `release`, and cannot have another";
    throw new CliError(yaml.describe(['processes', firstKey, 'release'], message));
  }
  return entries.map(([key, differing], index) => {
    // As in Docker, a new entrypoint does not take the arguments of the old one.
    const inherited = { ...shared, ...(differing.entrypoint && { cmd: undefined }) };
    // The file's `release` is to run once, and not once for each process.
    return [key, overlay<FuncKeys>(index === 0 ? { ...inherited, release } : inherited, differing)];
  });
}
