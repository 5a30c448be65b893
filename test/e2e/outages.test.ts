import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PROBE_IMAGE, startAgent } from '../support/agent';
import { IS_PODMAN } from '../support/build-images';
import { asRoot, ENGINE, engine, rootCommand, startEngine } from '../support/engine';
import { eventually, sleep, underLoad } from '../support/http';
import { atEnd, Daemon, output } from '../support/processes';

// These stop an engine and fill a disk, so they make their own of each. That takes root.

const echoing = (fn) =>
  underLoad(4, async (n) => {
    const { status, text, json } = await fn.call({ body: `call ${n}` });
    return sleep(10, status === 200 ? text === `call ${n}` : json.code);
  });

let folder: string;
let DOCKER_HOST: string;

beforeAll(async () => {
  ({ folder, DOCKER_HOST } = await startEngine(PROBE_IMAGE));
});

test('an agent outlives its engine: down at start-up, and restarted under load', async () => {
  await engine('halt', folder);

  const agent = await startAgent({ env: { DOCKER_HOST } });
  const fn = await agent.fn({ config: { DO: 'echo' } });
  const refused = await fn.call();
  expect([refused.status, refused.json.message]).toEqual([
    503,
    expect.stringContaining('cannot reach Docker'),
  ]);
  expect((await agent.call('/readyz')).status).toBe(503);
  const waiting = await fn.detach('kept');
  await engine('start', folder);
  expect(await agent.finished(waiting)).toMatchObject({
    status: 'success',
    output: 'kept',
    retry_count: 0,
  });

  const load = echoing(fn);
  const slow = await fn.detach('', { 'X-Do': 'sleep', 'X-Arg': '3000' });
  await eventually(async () =>
    expect((await agent.ok('GET', `/v2/calls/${slow}`)).status).not.toBe('pending'),
  );
  await engine('restart', folder);
  await eventually(() => expect(load.results.slice(-20)).toEqual(Array(20).fill(true)));
  const outcomes = new Set(await load.stop());
  expect([true, 'unavailable', 'crashed', 'start_failed']).toEqual(
    expect.arrayContaining([...outcomes]),
  );
  expect((await agent.finished(slow)).status).toBe('success');
  await eventually(async () => expect((await agent.call('/readyz')).status).toBe(200));
  await agent.stop();
  expect(await agent.containers()).toEqual([]);
});

test('a queued call waits while the engine’s disk is full', async () => {
  const disk = join(folder, IS_PODMAN ? 'data/overlay-containers' : 'data/containers');
  await asRoot('mount', '-t', 'tmpfs', '-o', 'size=1m,nr_inodes=1', 'tmpfs', disk);
  const agent = await startAgent({ env: { DOCKER_HOST } });
  const fn = await agent.fn({ config: { DO: 'echo' } });
  const queued = await fn.detach('kept');
  const { status, json } = await fn.call();
  expect([status, json.message]).toEqual([503, expect.stringContaining('no space left')]);
  await asRoot('umount', disk);
  expect(await agent.finished(queued)).toMatchObject({ status: 'success', retry_count: 0 });
  await agent.stop();
});

test('a pull that hangs does not hold up a shutdown, and its engine’s restart fails no queued call', async () => {
  // A registry that never answers, on the loopback of the engine's own network.
  const script = `net.createServer((socket) => socket.on('error', () => {}).resume() && console.log('asked'))
    .listen(5000, '127.0.0.1', () => console.log('ready'))`;
  const registry = new Daemon(
    ...rootCommand(ENGINE, 'exec', folder, process.execPath, '-e', script),
  );
  const isAskedAgain = () => ((registry.log = ''), registry.waitFor(/asked/));
  await registry.waitFor(/ready/);
  const image = '127.0.0.1:5000/slow:1';
  const agent = await startAgent({ env: { DOCKER_HOST }, args: ['--drain-timeout', '0'] });
  const queued = await (await agent.fn({ image, config: { DO: 'echo' } })).detach('kept');
  await registry.waitFor(/asked/);
  expect(await agent.stop()).toBe(0);

  await Promise.all([isAskedAgain(), agent.start()]);
  await output('docker', ['--host', DOCKER_HOST, 'tag', PROBE_IMAGE, image]);
  await engine('restart', folder);
  expect(await agent.finished(queued)).toMatchObject({ status: 'success', retry_count: 0 });
  await agent.stop();
});

test('on a full disk hot calls go on, nothing is accepted and then lost, and all recovers', async () => {
  const dataDir = join(folder, 'disk');
  await asRoot('mkdir', dataDir);
  await asRoot('mount', '-t', 'tmpfs', '-o', 'size=16m,mode=777', 'tmpfs', dataDir);
  atEnd(() => asRoot('umount', '--lazy', dataDir));
  const agent = await startAgent({ dataDir, env: { DOCKER_HOST } });
  const fn = await agent.fn({ config: { DO: 'echo' } });
  expect((await fn.call()).status).toBe(200);
  const load = echoing(fn);
  const accepted = [await fn.detach('before', { 'X-Do': 'sleep', 'X-Arg': '500' })];

  const filler = join(dataDir, 'filler');
  expect(() => writeFileSync(filler, Buffer.alloc(16 << 20))).toThrow('ENOSPC');
  await eventually(() =>
    expect(fn.detach(Buffer.alloc(1 << 20)).then((id) => accepted.push(id))).rejects.toThrow(
      /503.*disk is full/,
    ),
  );
  const during = await fn.call();
  await load.progress();

  rmSync(filler);
  accepted.push(await fn.detach('after'), during.headers['fn-call-id']);
  for (const id of accepted) expect((await agent.finished(id)).status).toBe('success');
  expect(new Set(await load.stop())).toEqual(new Set([true]));
  await agent.stop();
});
