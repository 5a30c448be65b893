// Installs only into a temporary folder, so systemd checks the unit but never runs it.
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseEnv } from 'node:util';
import { unitFor } from '../../cli/service/unit';
import { writeFolder } from '../support/deploy-folder';
import { request } from '../support/http';
import { Daemon, HOTFN, output, run, tempDir } from '../support/processes';

const install = (...flags: string[]) => output('node', [HOTFN, 'service', 'install', ...flags]);
const UNIT = 'etc/systemd/system/hotfn.service';

let root: string;
const read = (path: string) => readFileSync(join(root, path), 'utf8');
beforeAll(() => install('--root', (root = tempDir())));

test('systemd finds nothing wrong with the unit, which is the one that --print shows', async () => {
  const verified = await run('systemd-analyze', ['verify', join(root, UNIT)]);
  expect(verified).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(read(UNIT)).toContain('\nRuntimeDirectory=hotfn\n');
  expect(await install('--print')).toBe(read(UNIT).trim());
});

test('a path with a space, a percent sign or a dollar stays that path', async () => {
  const folder = writeFolder({ 'my 100%n $HOME/node': '' });
  const node = join(folder, 'my 100%n $HOME/node');
  await output('chmod', ['+x', node]);
  writeFolder({ 'hotfn.service': unitFor(node, HOTFN) }, folder);
  expect(await output('systemd-analyze', ['verify', join(folder, 'hotfn.service')])).toBe('');
  expect(() => unitFor('/a\nUser=root', HOTFN)).toThrow('plainer path');
});

test('its command and settings start an agent that wants the generated token', async () => {
  const [, command] = /^ExecStart=(.*)$/m.exec(read(UNIT))!;
  const env = {
    ...parseEnv(read('etc/hotfn/env')),
    ...{ CREDENTIALS_DIRECTORY: join(root, 'etc/hotfn'), HOTFN_PORT: '0', HOTFN_NETWORK: 'none' },
  };
  const script = `exec ${command.replace('/var/lib/hotfn', tempDir())}`;
  const url = await new Daemon('sh', ['-c', script], { env }).url();
  const headers = { Authorization: `Bearer ${read('etc/hotfn/token').trim()}` };
  expect((await request(`${url}/v2/apps`)).status).toBe(401);
  expect((await request(`${url}/v2/apps`, { headers })).status).toBe(200);
});

test('the token is private, and a second install keeps it and the settings', async () => {
  const token = read('etc/hotfn/token');
  expect(token).toMatch(/^[\da-f]{48}\n$/);
  expect(statSync(join(root, 'etc/hotfn/token')).mode & 0o777).toBe(0o600);
  writeFileSync(join(root, 'etc/hotfn/env'), 'HOTFN_PORT=9\n');
  await install('--root', root);
  expect([read('etc/hotfn/token'), read('etc/hotfn/env')]).toEqual([token, 'HOTFN_PORT=9\n']);
  expect(read(UNIT)).not.toContain(token.trim());
});
