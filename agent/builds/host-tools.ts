import { readdir, realpath } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { HotfnError } from '../../common';
import { resolveRuntime, type RuntimeName } from '../../engine';
import type { TarEntries } from '../../engine/builds';

const TOOLS = 'opt/hotfn-tools';
const DEBIAN_PIP = '/usr/lib/python3/dist-packages/pip';
/** npm keeps its installer's settings beside its code. */
const SETTINGS = /(^|\/)\.?npmrc$/;

export interface Tools {
  entries: TarEntries;
  variables: Record<string, string>;
}

/**
 * A base that was made from this machine has no package manager. The CLI then installs on its own
 * machine, which an agent must never do, so the container is given a copy of npm's or pip's code.
 */
export async function hostPackageManager(runtime: RuntimeName): Promise<Tools> {
  const { interpreter, officialBase } = resolveRuntime(runtime);
  try {
    if (interpreter === 'python') {
      const entries = await copyOf(DEBIAN_PIP, `${TOOLS}/pip`);
      return { entries, variables: { PYTHONPATH: `/${TOOLS}` } };
    }
    const program = await realpath(join(dirname(process.execPath), 'npm'));
    if (!program.endsWith('/npm/bin/npm-cli.js')) throw new Error(`${program} is not npm`);
    const entries = await copyOf(dirname(dirname(program)), `${TOOLS}/npm`);
    for (const name of ['npm', 'npx'])
      entries.set(`usr/local/bin/${name}`, { link: `/${TOOLS}/npm/bin/${name}-cli.js` });
    return { entries, variables: {} };
  } catch (cause) {
    const tool = interpreter === 'python' ? 'pip' : 'npm';
    const message = `the agent could not pull ${officialBase}, and its machine has no ${tool}`;
    throw new HotfnError('image_unavailable', message, { cause });
  }
}

async function copyOf(folder: string, to: string): Promise<TarEntries> {
  const entries: TarEntries = new Map();
  for (const entry of await readdir(folder, { recursive: true, withFileTypes: true })) {
    const path = join(entry.parentPath, entry.name);
    if (entry.isFile() && !SETTINGS.test(path))
      entries.set(join(to, relative(folder, path)), { copy: path });
  }
  return entries;
}
