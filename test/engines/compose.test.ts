import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { PROBE_IMAGE, ROOT } from '../support/agent';
import { writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';
import { atEnd, HOTFN, output, tempDir } from '../support/processes';
import { importNodeBase } from '../support/slim-bases';

const env = { HOTFN_TOKEN: 'compose-admin-token', HOTFN_API_URL: 'http://127.0.0.1:8080' };
const FILE = join(ROOT, 'images/agent/compose.yml');
const compose = (...args: string[]) => output('docker', ['compose', '-f', FILE, ...args], { env });

/** The port is published in the engine's own network namespace. */
function hotfn(...args: string[]) {
  const exec = ['exec', process.env.HOTFN_ENGINE_DIR, 'node', HOTFN];
  return output(join(ROOT, 'scripts/private-engine.sh'), [...exec, ...args], { env });
}

/** The engine has no route out, so the build's `npm ci` reads a cache that is filled here. */
async function npmCache() {
  const [files, cwd] = [tempDir(), tempDir()];
  for (const name of ['package.json', 'package-lock.json'])
    cpSync(join(ROOT, name), join(cwd, name));
  await output(
    'npm',
    ['ci', '--ignore-scripts', '--no-audit', '--cache', join(files, 'root/.npm')],
    {
      cwd,
    },
  );
  const registry = await output('npm', ['config', 'get', 'registry']);
  return writeFolder({ 'root/.npmrc': `offline=true\nregistry=${registry}\n` }, files);
}

test('compose.yml builds the agent from source, serves calls, and keeps its data', async () => {
  await Promise.all([
    importNodeBase('20'),
    npmCache().then((files) => importNodeBase('24', files)),
  ]);
  atEnd(() => compose('down', '--volumes'));
  await compose('up', '--build', '--detach');
  expect(await compose('exec', '-T', 'agent', 'node', '--version')).toMatch(/^v24\./);

  await eventually(() => hotfn('create', 'app', 'composed'));
  await hotfn('create', 'function', 'composed', 'hello', PROBE_IMAGE, '--config', 'PROBE=hello');
  const invoke = () => hotfn('invoke', 'composed', 'hello', '-d', '{"name":"compose"}');
  expect(await invoke()).toContain('Hello compose');
  expect(await hotfn('doctor')).toMatch(/ok +round trip/);

  await compose('down');
  await compose('up', '--detach');
  expect(await eventually(invoke)).toContain('Hello compose');
}, 1_200_000);
