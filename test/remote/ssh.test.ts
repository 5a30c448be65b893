import { readdirSync } from 'node:fs';
import { startAgent, type TestAgent, type TestFn } from '../support/agent';
import { eventually, request } from '../support/http';
import { Daemon, freePort, HOTFN, run, tempDir } from '../support/processes';
import { startSshd } from '../support/sshd';

let agent: TestAgent;
let fn: TestFn;
let sshd: Awaited<ReturnType<typeof startSshd>>;
let env: Record<string, string>;

const hotfn = (args: string[], more = {}, input?: string) =>
  run('node', [HOTFN, ...args], { env: { ...env, ...more }, input });
const tunnels = () => readdirSync(env.TMPDIR!);

beforeAll(async () => {
  [agent, sshd] = await Promise.all([startAgent({ driver: 'process' }), startSshd()]);
  fn = await agent.fn({ private: true });
  env = { ...sshd.env, XDG_CONFIG_HOME: tempDir(), TMPDIR: tempDir(), HOTFN_CONTEXT: 'far' };
  const url = `ssh://${sshd.user}@server?port=${new URL(agent.url).port}`;
  expect(await hotfn(['create', 'context', 'far', '--api-url', url])).toMatchObject({ code: 0 });
});

test('a command of several requests logs in once, and leaves no tunnel', async () => {
  const before = sshd.logins();
  expect(await hotfn(['invoke', 'test', fn.name, '-d', 'hi'])).toMatchObject({ code: 0 });
  expect(sshd.logins()).toBe(before + 1);
  await eventually(() => expect(tunnels()).toEqual([]));
});

test('the WebSocket of `run` carries stdin, output and the exit code', async () => {
  const before = sshd.logins();
  const command = ['run', 'test', fn.name, '--', 'sh', '-c', 'cat; exit 3'];
  expect(await hotfn(command, {}, 'piped')).toMatchObject({ code: 3, stdout: 'piped' });
  expect(sshd.logins()).toBe(before + 1);
});

test('the console works, and its tunnel ends when it is killed', async () => {
  const before = sshd.logins();
  const daemon = new Daemon('node', [HOTFN, 'console', '--port', '0'], { env });
  const [, origin, key] = await daemon.waitFor(/(http:\S+)\/#key=(\S+)\n/);
  const headers = { Authorization: `Bearer ${key}` };
  const apps = await request(`${origin}/api/v2/apps`, { method: 'GET', headers });
  expect(apps.json.items).toMatchObject([{ name: 'test' }]);
  expect(sshd.logins()).toBe(before + 1);
  await daemon.stop('SIGKILL');
  await eventually(() => expect(tunnels()).toEqual([]));
});

test('a port with no agent is told apart from a failed login', async () => {
  const HOTFN_API_URL = `ssh://127.0.0.1:${sshd.port}?port=${await freePort()}`;
  const { stderr } = await hotfn(['list', 'apps'], { HOTFN_API_URL });
  expect(stderr).toContain('ssh reached 127.0.0.1, but no agent answered');
});

test.each(['ssh://-oProxyCommand=x', 'ssh://a:secret@server', 'ssh://server?port=0', 'ssh://'])(
  '%s is refused',
  async (url) => {
    const { stderr } = await hotfn(['create', 'context', 'bad', '--api-url', url]);
    expect(stderr).toContain('must have the form ssh://');
    expect(stderr).not.toContain('secret');
  },
);

test('an unknown host key fails in the words of ssh', async () => {
  sshd.forgetHost();
  expect(await hotfn(['list', 'apps'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Host key verification failed'),
  });
});
