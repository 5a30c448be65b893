import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { createLogger } from 'winston';
import { newId } from '../../common/model/ids';
import { startAgent } from '../support/agent';
import { copyProbe, PROBE_IMAGE } from '../support/build-images';
import { eventually } from '../support/http';
import { atEnd, docker, tempDir } from '../support/processes';

// From the build, where the drivers find the runtime images' files.
const { DockerDriver } = require('../../dist/agent/drivers/docker/driver');
const { ProcessDriver } = require('../../dist/agent/drivers/process/driver');

const SMALL_SPEC = { name: 'test', owner: 'test', memory: 64, tmpfs_size: 8, io: 'stdin', env: {} };

describe.each(['docker', 'process'])('the %s driver', (kind) => {
  let driver, image;

  beforeAll(async () => {
    const folder = tempDir();
    copyProbe(folder);
    writeFileSync(
      join(folder, '.hotfn-image.json'),
      JSON.stringify({ command: [process.execPath, 'main.js'] }),
    );
    const options = {
      agentId: newId(),
      socketRoot: tempDir(),
      network: 'none',
      log: createLogger({ silent: true }),
    };
    driver = kind === 'docker' ? new DockerDriver(options) : new ProcessDriver(options);
    atEnd(() => driver.close());
    const name = kind === 'docker' ? PROBE_IMAGE : `file://${folder}`;
    image = { name, pin: await driver.images.find(name) };
  });

  const start = (io: string, env: object) =>
    driver.start({ image, name: 'test', owner: 'test', memory: 128, tmpfs_size: 8, io, env });

  test('reports the exit code after the last output', async () => {
    const sandbox = await start('stdin', { START: 'exit' });
    const outputs = await Promise.all([text(sandbox.stdout), text(sandbox.stderr)]);
    expect(outputs).toEqual(['', expect.stringContaining('left-pad')]);
    expect((await sandbox.exited).code).toBe(3);
    await sandbox.stop();
  });

  test('connects stdin, with nothing in it but what is written, and passes on its end', async () => {
    const sandbox = await start('stdin', { PROBE: 'rogue', FN_FORMAT: 'json' });
    sandbox.stderr.resume();
    sandbox.stdin.end('{"body":"verbatim é"}');
    expect([await text(sandbox.stdout), (await sandbox.exited).code]).toEqual(['é', 0]);
    await sandbox.stop();
  });

  test('gives a socket, and stopping leaves nothing', async () => {
    const sandbox = await start('socket', { PROBE: 'raw' });
    const socket = await eventually(() => sandbox.endpoint.connect());
    socket.write('\r\n\r\n{"send":"pong"}');
    expect(String(await once(socket, 'data'))).toBe('pong');
    expect(existsSync(sandbox.endpoint.path)).toBe(true);
    await Promise.all([
      sandbox.stop(),
      sandbox.stop(),
      sandbox.exited,
      once(socket.resume(), 'close'),
    ]);
    expect(existsSync(sandbox.endpoint.path)).toBe(false);
  });

  // It may hold a call's deadline, which must not run while the start waits for its turn.
  if (kind === 'docker') {
    test('reads the environment only when a start’s turn has come', async () => {
      let [started, startedAtLastRead] = [0, 0];
      const env = () => ((startedAtLastRead = started), { START: 'exit' });
      const spec = { ...SMALL_SPEC, image };
      const count = Math.max(2, availableParallelism()) + 2;
      const sandboxes = await Promise.all(
        Array.from({ length: count }, () => driver.start(spec, env).finally(() => started++)),
      );
      await Promise.all(sandboxes.map((sandbox) => sandbox.stop()));
      expect(startedAtLastRead).toBeGreaterThan(0);
    });
  }

  test('says that a missing image is missing', async () => {
    expect(await driver.images.find('127.0.0.1:1/missing')).toBeUndefined();
    await expect(driver.images.pull('127.0.0.1:1/missing')).rejects.toMatchObject({
      code: 'image_unavailable',
    });
    const gone = { name: 'gone', pin: { id: `sha256:${'0'.repeat(64)}` } };
    await expect(driver.start({ ...SMALL_SPEC, image: gone })).rejects.toMatchObject({
      code: 'image_unavailable',
    });
  });
});

test('the process driver warns, and its functions die with a killed agent', async () => {
  const agent = await startAgent({ driver: 'process' });
  expect(agent.log).toContain('no isolation');
  const [pid] = (await (await agent.fn()).do('read', '/proc/self/stat')).text.split(' ');
  expect(existsSync(`/proc/${pid}/cwd`)).toBe(true);
  await agent.stop('SIGKILL');
  await eventually(() => expect(existsSync(`/proc/${pid}/cwd`)).toBe(false));
  await agent.start();
});

test('an agent states its driver’s capabilities, and names a spare after the code it loads', async () => {
  const agent = await startAgent();
  const { capabilities } = await agent.ok('GET', '/v2/system');
  expect(capabilities).toEqual({ runs: 'images', isolates: true, adopts: true });
  await agent.ok('POST', '/api/v1/functions', {
    name: 'shop',
    runtime: 'nodejs20',
    handler: 'f',
    code: 'exports.f = () => 1',
  });
  const spare = await eventually(async () => {
    const [id] = await agent.containers('spare-node20');
    expect(await agent.metric('hotfn_containers', 'state="idle"')).toBe(1);
    return id;
  });
  await agent.ok('POST', '/api/v1/functions/shop/invoke', {});
  await eventually(async () => {
    expect(await docker('inspect', '--format={{.Name}}', spare)).toMatch(/-shop-[0-9a-f]{4}\s*$/);
  });
});

test('an agent whose --network does not exist is not ready, and says why', async () => {
  const agent = await startAgent({ args: ['--network', 'no-such-network'] });
  const { status, json } = await agent.call('/readyz');
  expect([status, json.message]).toEqual([503, expect.stringContaining('no network no-such')]);
});
