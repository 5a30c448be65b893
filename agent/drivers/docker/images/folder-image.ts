import type Dockerode from 'dockerode';
import type { Config } from '../../../../common';
import { BASE_LABEL, FUNCTION_FOLDER } from '../../../../engine';

// Which images can be run by a spare, and how. Whatever is in doubt starts plainly.

const NODE_HOST = '/opt/hotfn/images/node/main.js';
const PYTHON_HOST = '/opt/hotfn/main.py';
const NODE_SPARE = '/opt/hotfn/images/node/spare.js';
const PYTHON_SPARE = '/opt/hotfn/spare.py';

/** Flags that read no file of the function's, so that a spare can be started with them. */
const NODE_FLAG =
  /^--(max-(old|semi)-space-size=\d+|enable-source-maps|expose-gc|no-warnings|no-deprecation|trace-warnings|unhandled-rejections=[a-z-]+)$/;

/** Variables that an interpreter or the C library reads only as it starts. */
const READ_AT_START =
  /^(LD_|LC_|LANG|MALLOC_|GLIBC_|OPENSSL_|SSL_|RES_OPTIONS$|PATH$|HOME$|NODE_(?!ENV$)|UV_|ICU_|PYTHON)/;

/** What every sandbox is given, and so a spare too. */
export const SPARE_VARIABLES: Config = { PYTHONUNBUFFERED: '1' };

/** An image that the CLI laid out: a runtime image, and above it only the function's folder. */
export interface FolderImage {
  runtime: 'node' | 'python';
  /** The id of the runtime image, on the engine that built it. */
  base: string;
  env: Config;
  /** The spare's command, and the command that it is then told to become. */
  spareCommand: string[];
  command: string[];
}

export async function readFolderImage(
  image: Dockerode.Image,
  { Config: config }: Dockerode.ImageInspectInfo,
): Promise<FolderImage | undefined> {
  const [, runtime, base] = /^(node|python) (\S+)$/.exec(config?.Labels?.[BASE_LABEL] ?? '') ?? [];
  if (!base || config.WorkingDir !== FUNCTION_FOLDER) return undefined;
  // An image that is built on such a one inherits the label, and may have changed anything.
  const [last] = (await image.history()) as { CreatedBy?: string }[];
  if (!last?.CreatedBy?.includes(`LABEL ${BASE_LABEL}=`)) return undefined;

  const pairs = config.Env.map((pair) => pair.split(/=(.*)/s, 2) as [string, string]);
  const common = { base, env: Object.fromEntries(pairs) };
  const command = [config.Entrypoint ?? [], config.Cmd ?? []].flat();
  if (runtime === 'python') {
    const mode = command.join(' ') === `python3 ${PYTHON_HOST}` ? 'host' : 'program';
    return { ...common, runtime, command, spareCommand: ['python3', PYTHON_SPARE, mode] };
  }
  const script = command.findIndex((word, at) => at > 0 && !NODE_FLAG.test(word));
  if (command[0] !== 'node' || script < 0 || /^-|^inspect$/.test(command[script] ?? '')) {
    return undefined;
  }
  const mode = command[script] === NODE_HOST ? 'host' : 'program';
  const spareCommand = [...command.slice(0, script), NODE_SPARE, mode];
  return { ...common, runtime: 'node', command: command.slice(script), spareCommand };
}

/** Whether these variables have the same effect when they are set in a runtime that has started. */
export function canSetLate(env: Config): boolean {
  return Object.entries(env).every(
    ([name, value]) => !READ_AT_START.test(name) || SPARE_VARIABLES[name] === value,
  );
}
