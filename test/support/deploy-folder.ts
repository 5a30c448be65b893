import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { ROOT, type TestAgent } from './agent';
import { tempDir } from './processes';

export { installPackage } from './install-package';

/** A new folder with these files, by path. An object is written as JSON, which is YAML too. */
export function writeFolder(files: Record<string, string | object>, dir = tempDir()) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, path)), { recursive: true });
    writeFileSync(join(dir, path), typeof content === 'string' ? content : JSON.stringify(content));
  }
  return dir;
}

/** An XDG_CACHE_HOME that is empty but for the versions of Node, which would be downloaded again. */
export function tempCache() {
  const dir = tempDir();
  const nodes = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'hotfn/node');
  mkdirSync(join(dir, 'hotfn'));
  symlinkSync(nodes, join(dir, 'hotfn/node'));
  return dir;
}

export function copyExample(name: string) {
  const dir = tempDir();
  cpSync(join(ROOT, 'examples', name), dir, { recursive: true });
  return dir;
}

/** Deploys the function called `name` from `dir` to the app `test`, and returns it. */
export async function deployFolder(agent: TestAgent, name: string, dir: string) {
  const app = await agent.app();
  const { code, stderr } = await agent.cli(['deploy', '--app', 'test', '--local', dir]);
  if (code !== 0) throw new Error(`hotfn deploy exited with ${code}:\n${stderr}`);
  return (await agent.ok('GET', `/v2/fns?app_id=${app.id}&name=${name}`)).items[0];
}
