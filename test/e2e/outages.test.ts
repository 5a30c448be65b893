import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PROBE_IMAGE, ROOT, startAgent } from '../support/agent';
import { eventually, sleep, underLoad } from '../support/http';
import { atEnd, output, tempDir } from '../support/processes';

// These stop an engine and fill a disk, so they make their own of each. That takes root.
const asRoot = (program: string, ...args: string[]) =>
  process.getuid() === 0
    ? output(program, args)
    : output('sudo', ['--non-interactive', program, ...args]);
const engine = (...args: string[]) => asRoot(join(ROOT, 'scripts/private-engine.sh'), ...args);

const echoing = (fn) =>
  underLoad(4, async (n) => {
    const { status, text, json } = await fn.call({ body: `call ${n}` });
    return sleep(10, status === 200 ? text === `call ${n}` : json.code);
  });

test('an agent outlives its engine: down at start-up, and restarted under load', async () => {
  const folder = await engine('start');
  atEnd(() => engine('stop', folder));
  await asRoot('chmod', '755', folder);
  const DOCKER_HOST = `unix://${folder}/docker.sock`;
  await output('sh', ['-c', `docker save ${PROBE_IMAGE} | docker --host ${DOCKER_HOST} load`]);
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

test('on a full disk hot calls go on, nothing is accepted and then lost, and all recovers', async () => {
  const dataDir = tempDir();
  await asRoot('mount', '-t', 'tmpfs', '-o', 'size=16m,mode=777', 'tmpfs', dataDir);
  atEnd(() => asRoot('umount', '--lazy', dataDir));
  const agent = await startAgent({ dataDir });
  const fn = await agent.fn({ config: { DO: 'echo' } });
  await fn.call();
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
});
