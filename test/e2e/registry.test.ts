import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startAgent } from '../support/agent';
import { eventually } from '../support/http';
import { atEnd, docker, output, run, tempDir } from '../support/processes';
import { PASSWORD, startRegistry, USER } from '../support/registry';

test('an unmodified Docker config pushes to and pulls from host:port/a/b/c', async () => {
  const address = await startRegistry();
  const image = `${address}/a/b/c:0.0.1`;
  atEnd(() => run('docker', ['rmi', '--force', image]));
  // A config of its own has no contexts, so the engine is named outright.
  const DOCKER_HOST = await docker('context', 'inspect', '--format={{.Endpoints.docker.Host}}');
  const anonymous = { DOCKER_HOST, DOCKER_CONFIG: tempDir(), FN_REGISTRY: `${address}/a/b` };
  const env = { ...anonymous, DOCKER_CONFIG: tempDir() };
  const login = ['login', '--username', USER, '--password-stdin', address];
  await eventually(() => output('docker', login, { env, input: PASSWORD }));
  const [agent, stranger] = await Promise.all([
    startAgent({ env }),
    startAgent({ env: anonymous }),
  ]);

  // The smallest image that answers, because pushing compresses all of it.
  const cwd = tempDir();
  copyFileSync(await output('sh', ['-c', 'command -v busybox']), join(cwd, 'busybox'));
  writeFileSync(join(cwd, 'Dockerfile'), 'FROM scratch\nCOPY busybox /\nCMD ["/busybox", "rev"]\n');
  writeFileSync(join(cwd, 'func.yml'), 'name: c\nversion: 0.0.1\nformat: default\n');
  const deploy = ['deploy', '--app', 'demo', '--create-app', '--no-bump'];
  const failure = (pattern: RegExp) => ({ code: 1, stderr: expect.stringMatching(pattern) });

  expect(await agent.cli(['build'], { cwd, env })).toMatchObject({ stdout: `Built ${image}\n` });
  expect(await agent.cli(['push'], { cwd, env: anonymous })).toMatchObject(failure(/docker login/));
  expect(await stranger.cli(deploy, { cwd, env })).toMatchObject(failure(/could not pull.*auth/));
  expect(await agent.cli(deploy, { cwd, env })).toMatchObject({ code: 0 });

  // With the engine's copy gone, only a pull can serve the call.
  await docker('rmi', '--force', await docker('inspect', '--format={{.Id}}', image));
  expect(await agent.cli(['invoke', 'c', '-d', 'abc\n'])).toMatchObject({ stdout: 'cba\n' });
});
