import { startAgent, type TestAgent } from '../support/agent';
import { eventually } from '../support/http';
import { Daemon, docker, HOTFN } from '../support/processes';
import { withDockerfile, withInstallScript, withOnlyNode } from '../support/remote';

let agent: TestAgent;
let appId: string;

function startDeploy(dir: string, { url } = agent) {
  const env = { ...withOnlyNode(), HOTFN_API_URL: url };
  return new Daemon('node', [HOTFN, 'deploy', '--app', 'test', '--verbose', dir], { env });
}

const ofApp = () => `--filter=label=hotfn.built-for=${appId}`;
const expectNothingLeft = () =>
  agent.skipUntil(60_000, async () => {
    expect(await docker('ps', '--all', '--quiet', ofApp())).toBe('');
    expect(await docker('images', '--all', '--quiet', ofApp())).toBe('');
  });

beforeAll(async () => {
  const args = ['--max-builds', '1', '--build-memory', '200', '--build-timeout', '3000'];
  agent = await startAgent({ args, skipsTime: true });
  appId = (await agent.app()).id;
});

test('builds take turns, and one whose client is killed or whose time is up leaves nothing', async () => {
  const dir = () => withDockerfile(['RUN touch /a', 'RUN echo be""gun; sleep 600']);
  const first = startDeploy(dir());
  await first.waitFor(/begun/);
  const second = startDeploy(dir());
  await second.waitFor(/Waiting for other builds/);
  await first.stop('SIGKILL');
  await second.waitFor(/begun/);
  await agent.skip(3_000_000);
  expect(await second.exited).toBe(1);
  expect(second.log).toContain('longer than 3000 s');
  await expectNothingLeft();
});

test('a step is held to the memory limit', async () => {
  const deploy = startDeploy(withDockerfile(['RUN ["node", "-e", "Buffer.alloc(6e8, 1)"]']));
  expect(await deploy.exited).toBe(1);
  expect(deploy.log).toContain('more than 200 MB');
  await expectNothingLeft();
});

test('an install that the agent’s death cuts off is removed at its next start', async () => {
  const deploy = startDeploy(await withInstallScript('sleep 600'));
  const id = await eventually(async () => {
    const running = await docker('ps', '--quiet', '--filter=label=hotfn.install');
    const ids = running.split('\n').filter(Boolean);
    const tops = await Promise.all(ids.map((one) => docker('top', one)));
    return (
      ids[tops.findIndex((top) => top.includes('sleep 600'))] ?? Promise.reject(Error(deploy.log))
    );
  }, 120_000);
  await agent.stop('SIGKILL');
  expect(await deploy.exited).toBe(1);
  expect(deploy.log).toContain('closed during the build');
  await agent.start();
  await eventually(() => expect(docker('inspect', id)).rejects.toThrow());
});

test('a restart does not wait for a build, and the next deploy works', async () => {
  const other = await startAgent({ args: ['--drain-timeout', '2'] });
  await other.app();
  const deploy = startDeploy(withDockerfile(['RUN echo be""gun; sleep 600']), other);
  await deploy.waitFor(/begun/);
  expect(await other.cli(['restart'])).toMatchObject({ code: 0 });
  expect(await deploy.exited).toBe(1);
  expect(deploy.log).toContain('was restarted. Deploy again');
  expect(await startDeploy(withDockerfile(['RUN touch /out']), other).exited).toBe(0);
});

test('an agent that runs no images says so', async () => {
  const other = await startAgent({ driver: 'process' });
  const command = ['deploy', '--remote', '--create-app', '--app', 'a', withDockerfile([])];
  expect((await other.cli(command)).stderr).toContain('its process driver runs no images');
});
