import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT, type TestAgent } from './agent';
import { tempDir } from './processes';

/** A new folder with these files, by path. An object is written as JSON, which is YAML too. */
export function writeFolder(files: Record<string, string | object>, dir = tempDir()) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, path)), { recursive: true });
    writeFileSync(join(dir, path), typeof content === 'string' ? content : JSON.stringify(content));
  }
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

/** Copies a package, and those it needs, from this repository's node_modules. */
export function installPackage(name, dir, parent = ROOT) {
  const nested = join(parent, 'node_modules', name);
  const [from, to] = [
    existsSync(nested) ? nested : join(ROOT, 'node_modules', name),
    join(dir, 'node_modules', name),
  ];
  if (parent === ROOT || from !== nested) {
    if (existsSync(to)) return;
    cpSync(from, to, { recursive: true });
  }
  const { dependencies = {} } = JSON.parse(readFileSync(join(from, 'package.json'), 'utf8'));
  for (const needed of Object.keys(dependencies)) installPackage(needed, dir, from);
}

