import { join } from 'node:path';
import { request } from './http';
import { Daemon, output, tempDir } from './processes';

/** With an installed `hotfn` alone: starts an agent, inits, deploys and invokes, and sends it source code. */
export async function useInstalled(bin: string) {
  const cwd = tempDir();
  const agent = new Daemon(bin, [
    'start',
    '--port',
    '0',
    '--data-dir',
    join(cwd, 'data'),
    '--network',
    'none',
  ]);
  const HOTFN_API_URL = await agent.url();
  const hotfn = (...args: string[]) => output(bin, args, { cwd, env: { HOTFN_API_URL } });
  await hotfn('init', '--runtime', 'node', 'packed');
  await hotfn('deploy', '--app', 'a', '--create-app', '--local', 'packed');
  expect(await hotfn('invoke', 'a', 'packed', '-d', '{"name":"installed"}')).toContain('installed');
  const source = {
    name: 'py',
    runtime: 'python3.11',
    handler: 'h',
    code: 'def h(event):\n    return 7\n',
  };
  await request(`${HOTFN_API_URL}/api/v1/functions`, { body: source });
  expect(
    (await request(`${HOTFN_API_URL}/api/v1/functions/py/invoke`, { body: '' })).json.body,
  ).toBe(7);
}
