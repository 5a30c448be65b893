import { join } from 'node:path';
import { PROBE_IMAGE, ROOT } from '../support/agent';
import { IS_PODMAN } from '../support/build-images';
import { eventually } from '../support/http';
import { atEnd, docker, output, run } from '../support/processes';

test('in a container, given the engine’s socket and a volume, the agent finds its own mounts', async () => {
  const name = `hotfn-test-agent-${process.pid}`;
  await output(join(ROOT, 'scripts/build-agent-image.sh'), [name]);
  atEnd(() => run('docker', ['rmi', name]));
  atEnd(() => run('docker', ['volume', 'rm', name]));
  atEnd(() => run('docker', ['stop', name]).then(() => run('docker', ['rm', name])));
  const engine = process.env.DOCKER_HOST?.replace('unix://', '') ?? '/var/run/docker.sock';
  const mounts = [
    '--volume',
    `${engine}:/var/run/docker.sock`,
    '--volume',
    `${name}:/var/lib/hotfn`,
  ];
  await docker(
    'run',
    '--detach',
    '--name',
    name,
    '--env',
    'HOTFN_TOKEN=token',
    '--env',
    'HOTFN_OFFLINE',
    ...mounts,
    name,
  );

  // The engine's network may be out of this test's reach, so the client runs in there too.
  const hotfn = (...args: string[]) =>
    docker('exec', name, 'node', '/opt/hotfn/dist/cli/main.js', ...args);
  await eventually(() => hotfn('create', 'app', 'inside'));
  await hotfn('create', 'function', 'inside', 'hello', PROBE_IMAGE, '--config', 'PROBE=hello');
  await hotfn('update', 'function', 'inside', 'hello', '--idle-timeout', '600');
  expect(JSON.parse(await hotfn('invoke', 'inside', 'hello', '-d', '{"name":"volume"}'))).toEqual({
    message: 'Hello volume',
  });

  await hotfn(
    'create',
    'function',
    'inside',
    'server',
    PROBE_IMAGE,
    '--format',
    'port',
    '--config',
    'PROBE=server',
  );
  expect(JSON.parse(await hotfn('invoke', 'inside', 'server', '-d', 'relayed')).body).toBe(
    'relayed',
  );

  // A round trip through a runtime image, which it builds for itself if it has to.
  const check =
    "fetch('http://127.0.0.1:8080/v2/system/check', { method: 'POST', headers: { Authorization: 'Bearer token' } }).then((r) => r.text()).then(console.log)";
  expect(await docker('exec', name, 'node', '-e', check)).toContain('duration_ms');

  const agentId = await docker('exec', name, 'cat', '/var/lib/hotfn/agent-id');
  const containers = () =>
    docker('ps', '--all', '--quiet', `--filter=label=hotfn.agent=${agentId}`);
  expect(await containers()).not.toBe('');
  // Podman needs longer than the default 10 s, and gets as long as compose.yml allows.
  await docker('stop', ...(IS_PODMAN ? ['-t', '45'] : []), name);
  expect(await docker('inspect', '--format', '{{.State.ExitCode}}', name)).toBe('0');
  expect(await containers()).toBe('');
}, 300_000);
