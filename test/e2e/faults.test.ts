import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { request as open } from 'node:http';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { PROBE_IMAGE, startAgent, type TestAgent, type TestFn } from '../support/agent';
import { IS_PODMAN } from '../support/build-images';
import { eventually, sleep, underLoad } from '../support/http';
import { atEnd, docker, HOTFN, output, run, tempDir } from '../support/processes';

let agent: TestAgent;
let bystander: ReturnType<typeof underLoad>;

// Throughout, another function is being called, and must notice nothing.
beforeAll(async () => {
  agent = await startAgent({ args: ['--max-request-size', '2000'] });
  const fn = await agent.fn({ config: { DO: 'echo' } });
  bystander = underLoad(2, async (n) =>
    sleep(20, (await fn.call({ body: `${n}` })).text === `${n}`),
  );
  atEnd(() => bystander.stop());
});

const latest = async (fn: TestFn) => (await agent.ok('GET', `/v2/fns/${fn.id}/calls`)).items[0];
const gauge = (name: string, fn: TestFn, count: number, ...labels: string[]) =>
  eventually(async () =>
    expect(await agent.metric(name, `fn="${fn.name}"`, ...labels)).toBe(count),
  );
const isBusy = (fn: TestFn) => gauge('hotfn_containers', fn, 1, 'state="busy"');
const begin = (fn: TestFn, headers: object) =>
  open(agent.url + fn.path, { method: 'POST', headers: { ...headers }, agent: false }).on(
    'error',
    () => {},
  );
const residentMb = () => agent.daemon.memoryMb();

describe('clients', () => {
  let fn: TestFn;
  beforeAll(async () => void (fn = await agent.fn({ max_instances: 1 })));
  const ends = (status: string) =>
    eventually(async () => expect((await latest(fn)).status).toBe(status));

  test('one that leaves while queued is not run', async () => {
    const holder = begin(fn, { 'X-Do': 'sum', 'Transfer-Encoding': 'chunked' });
    holder.write('x');
    await isBusy(fn);
    const leaver = begin(fn, {}).end();
    await gauge('hotfn_waiting_calls', fn, 1);
    leaver.destroy();
    await ends('cancelled');
    await once(holder.end(), 'response');
    expect((await fn.call()).json.calls).toBe(2);
  });

  test('one that leaves in mid-upload or mid-reply frees its container', async () => {
    const uploader = begin(fn, { 'X-Do': 'sum', 'Content-Length': 1 << 20 });
    uploader.write('a part');
    await isBusy(fn);
    uploader.destroy();
    await ends('cancelled');
    expect((await fn.call()).status).toBe(200);

    const reader = begin(fn, { 'X-Do': 'send', 'X-Arg': 'Infinity' }).end();
    await once(reader, 'response');
    reader.destroy();
    await ends('cancelled');
    expect((await fn.call()).status).toBe(200);
  });

  test('one that dribbles a small body holds no container', async () => {
    const slow = begin(fn, { 'X-Do': 'echo', 'Content-Length': 2 });
    slow.write('a');
    expect((await fn.call()).status).toBe(200);
    expect((await once(slow.end('b'), 'response'))[0].statusCode).toBe(200);
  });

  test('one that never reads, or stops sending, is cut off at the timeout', async () => {
    await agent.ok('PUT', `/v2/fns/${fn.id}`, { timeout: 2 });
    const before = residentMb();
    const deaf = begin(fn, { 'X-Do': 'send', 'X-Arg': 'Infinity' }).end();
    await once(deaf, 'response');
    await ends('timeout');
    expect(residentMb() - before).toBeLessThan(60);
    const mute = begin(fn, { 'X-Do': 'sum', 'Content-Length': 1 << 20 });
    mute.write('a part');
    expect((await once(mute, 'response'))[0].statusCode).toBe(504);
    [deaf, mute].forEach((req) => req.destroy());
  });

  test('one that never reads does not cost its neighbours their container', async () => {
    const fn = await agent.fn({ timeout: 1, concurrency: 4 });
    const { instance } = (await fn.call()).json;
    const reader = connect(Number(new URL(agent.url).port), '127.0.0.1').on('error', () => {});
    reader.write(`GET ${fn.path} HTTP/1.1\r\nHost: x\r\nX-Do: send\r\nX-Arg: 100000\r\n\r\n`);
    await eventually(async () => {
      const { items } = await agent.ok('GET', `/v2/fns/${fn.id}/calls`);
      expect(items[0].error).toContain('still waiting for its client');
    });
    reader.destroy();
    expect((await fn.call()).json.instance).toBe(instance);
  });

  test('pipelined requests that are abandoned give their memory back', async () => {
    const holder = await agent.fn({ format: 'json', max_instances: 1, memory: 512 });
    const body = Buffer.alloc(60 << 20, 255);
    for (let round = 0; round < 9; round++) {
      const socket = connect(Number(new URL(agent.url).port), '127.0.0.1').on('error', () => {});
      socket.write(`GET ${holder.path} HTTP/1.1\r\nHost: x\r\nX-Do: sleep\r\nX-Arg: 60000\r\n\r\n`);
      socket.write(
        `POST ${holder.path} HTTP/1.1\r\nHost: x\r\nContent-Length: ${body.length + 1}\r\n\r\n`,
      );
      await new Promise((written) => socket.write(body, written));
      socket.destroy();
    }
    expect((await holder.call({ body })).json.message).toContain('not UTF-8');
    await agent.ok('DELETE', `/v2/fns/${holder.id}`);
    await docker(
      'kill',
      ...(await eventually(async () => {
        const containers = await agent.containers(holder.id);
        expect(containers).toHaveLength(1);
        return containers;
      })),
    );
  });

  test('those past a function’s room to wait are refused at once, each in its route’s way', async () => {
    const full = await agent.fn({ max_instances: 1, timeout: 120 });
    const holder = begin(full, { 'X-Do': 'sum', 'Transfer-Encoding': 'chunked' });
    holder.write('x');
    await isBusy(full);
    const waiting = Array.from({ length: 2048 }, () => begin(full, {}).end());
    await gauge('hotfn_waiting_calls', full, 2048);
    const { status, headers } = await full.call();
    expect([status, headers['retry-after'], headers['fn-not-run']]).toEqual([503, '1', 'true']);
    expect((await agent.call(`/f/${full.id}`)).status).toBe(429);
    expect((await fn.call()).status).toBe(200);
    waiting.forEach((req) => req.destroy());
    await gauge('hotfn_waiting_calls', full, 0);
    await once(holder.end(), 'response');
  });

  test('a body over the limit is refused before it is sent', async () => {
    const req = begin(fn, { 'Content-Length': 2001 * 2 ** 20 });
    req.flushHeaders();
    expect((await once(req, 'response'))[0].statusCode).toBe(413);
    req.destroy();
  });

  test('1 GB streams through a function, and back, in flat memory', async () => {
    const echo = await agent.fn({ timeout: 300 });
    const [block, hash] = [Buffer.alloc(1 << 20, 'hotfn'), createHash('md5')];
    const req = begin(echo, { 'X-Do': 'echo' });
    const before = residentMb();
    let [most, received] = [before, 0];
    Readable.from(Array(1024).fill(block)).pipe(req);
    for await (const chunk of (await once(req, 'response'))[0]) {
      if (received < block.length) hash.update(chunk.subarray(0, block.length - received));
      if ((received += chunk.length) % 64 === 0) most = Math.max(most, residentMb());
    }
    expect([received, hash.digest('hex')]).toEqual([
      1 << 30,
      createHash('md5').update(block).digest('hex'),
    ]);
    expect(Math.max(most, residentMb()) - before).toBeLessThan(100);
  });
});

describe('a container that is ended from outside', () => {
  test.each([['kill'], ['rm', '--force']])('by docker %s, idle or busy', async (...command) => {
    const fn = await agent.fn();
    await fn.call();
    await docker(...command, ...(await agent.containers(fn.id)));
    expect((await fn.call()).status).toBe(200);

    await eventually(async () => expect(await agent.containers(fn.id)).toHaveLength(1));
    const call = fn.do('sleep', 60_000);
    await isBusy(fn);
    await docker(...command, ...(await agent.containers(fn.id)));
    // Podman's `rm --force` begins with SIGTERM.
    const cause = IS_PODMAN ? /SIGKILL|SIGTERM|was removed/ : /SIGKILL|was removed/;
    expect((await call).json.message).toMatch(cause);
    expect((await fn.call()).status).toBe(200);
  });

  test('does not use up an asynchronous call', async () => {
    const fn = await agent.fn();
    const id = await fn.detach('', { 'X-Do': 'sleep', 'X-Arg': '4000' });
    await isBusy(fn);
    await docker('kill', ...(await agent.containers(fn.id)));
    expect(await agent.finished(id)).toMatchObject({ status: 'success', retry_count: 0 });
  });
});

describe('functions', () => {
  test('one that floods its log is slowed and told', async () => {
    const fn = await agent.fn();
    expect((await fn.do('flood', 1500)).text).toBe('flooded');
    await eventually(() => expect(agent.log).toMatch(/a second is being dropped/));
    const lines = async (after = '0') => {
      const { items, next_cursor } = await agent.ok('GET', `/v2/fns/${fn.id}/logs?after=${after}`);
      return items.length && items.length + (await lines(next_cursor));
    };
    await eventually(async () => expect(await lines()).toBeGreaterThan(100));
    // The burst, and the rate for far longer than the call took.
    expect(await lines()).toBeLessThan(50_000);
  });

  test('one that churns its socket folder, or prints only blank lines, holds nothing up', async () => {
    const fn = await agent.fn();
    const { text, headers } = await fn.do('churn', 1000);
    expect(text).toBe('churned');
    await eventually(async () => {
      expect(
        (await agent.ok('GET', `/v2/fns/${fn.id}/calls/${headers['fn-call-id']}/log`)).log,
      ).toContain('being dropped');
    });
  });

  test('one that dies having read part of a request is not sent it again', async () => {
    const fn = await agent.fn({ config: { PROBE: 'raw', PEEK: '1' } });
    expect((await fn.call({ body: 'x'.repeat(10_000) })).json.message).toContain(
      'exited with code 9',
    );
  });

  test('one whose child once ran out of memory is not said to have, when it exits later', async () => {
    const [exits, isKilled] = [await agent.fn({ memory: 256 }), await agent.fn({ memory: 256 })];
    for (const fn of [exits, isKilled]) expect((await fn.do('hogInChild')).text).toBe('SIGKILL');
    await sleep(2500);
    expect((await exits.do('exit', 3)).json).toMatchObject({
      code: IS_PODMAN ? 'out_of_memory' : 'crashed',
    });
    const call = isKilled.do('sleep', 60_000);
    await isBusy(isKilled);
    await docker('kill', ...(await agent.containers(isKilled.id)));
    expect((await call).json.message).toContain('SIGKILL');
  });

  test('one that forks or fills /tmp meets its limit', async () => {
    const fn = await agent.fn({ memory: 1024, tmpfs_size: 4 });
    expect((await fn.do('fill', '/tmp')).text).toBe('ENOSPC');
    expect((await fn.do('fill', '/function')).text).toMatch(/EROFS|EACCES/);
    const { children, code } = (await fn.do('fork')).json;
    expect([code, children < 512]).toEqual(['EAGAIN', true]);
    await agent.ok('DELETE', `/v2/fns/${fn.id}`);
  });

  test.each([
    ['/tmp', 'ENOSPC'],
    ['/data', 'ENOSPC'],
  ])('one whose image has VOLUME %s gets no room on the host', async (path, answer) => {
    const input = `FROM ${PROBE_IMAGE}\nVOLUME ${path}`;
    const image = `hotfn-test/volume${path}`;
    await output('docker', ['build', '--quiet', '--tag', image, '-'], { input });
    atEnd(() => run('docker', ['rmi', '--force', image]));
    const fn = await agent.fn({ image, tmpfs_size: 4 });
    expect((await fn.do('fill', path)).text).toContain(answer);
  });

  test('one that fills its socket folder is stopped', async () => {
    const fn = await agent.fn();
    expect((await fn.do('fill', '/tmp/iofs')).json.message).toContain('filled its socket folder');
    expect((await fn.call()).status).toBe(200);
  });

  test('one that answers without end is cut off', async () => {
    const fn = await agent.fn({ timeout: 2, config: { PROBE: 'raw' } });
    const body = { send: 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n', then: 'endless' };
    const [res] = await once(begin(fn, {}).end(JSON.stringify(body)), 'response');
    await expect(once(res.resume(), 'end')).rejects.toThrow('aborted');
    await agent.ok('PUT', `/v2/fns/${fn.id}`, { timeout: 30 });
    expect((await agent.finished(await fn.detach(body))).error).toContain('reply is over 32 MB');
  });

  test.each([
    ['of one byte', { unit: '1\r\nx\r\n' }],
    ['that are nearly all padding', { unit: '1;PAD\r\nx\r\n', pad: 250_000 }],
  ])('one that answers in chunks %s does not fill the agent', async (_, chunks) => {
    const fn = await agent.fn({ timeout: 3, config: { PROBE: 'raw' } });
    const send = 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n';
    const before = residentMb();
    const watch = underLoad(1, () => sleep(50, residentMb()));
    const record = await agent.finished(await fn.detach({ send, then: 'endless', ...chunks }));
    expect(record.status).toBe('timeout');
    expect(Math.max(...((await watch.stop()) as number[])) - before).toBeLessThan(150);
  });

  test('one that sends only interim replies is stopped', async () => {
    const fn = await agent.fn({ config: { PROBE: 'raw' } });
    const body = { send: '', then: 'endless', unit: 'HTTP/1.1 100 Continue\r\n\r\n' };
    expect((await fn.call({ body })).json.code).toBe('bad_response');
  });

  test('JSON that would take the agent a minute to parse is refused, whoever sends it', async () => {
    const code = 'exports.h = () => Array(4.1e6).fill([])';
    await agent.ok('POST', '/api/v1/functions', {
      name: 'vast',
      runtime: 'nodejs20',
      handler: 'h',
      memory_mb: 1024,
      code,
    });
    const invoke = (body: string) => agent.call('/api/v1/functions/vast/invoke', { body });
    const limit = expect.stringContaining('over 4 million objects');
    expect(await invoke(`[${'{},'.repeat(20e6)}1]`)).toMatchObject({
      status: 400,
      json: { error: limit },
    });
    expect(await invoke('{}')).toMatchObject({ status: 500, json: { error: limit } });
    await agent.ok('DELETE', '/api/v1/functions/vast');
  });

  test('one that links its socket to another never gets the agent to connect there', async () => {
    const decoy = join(tempDir(), 'decoy.sock');
    let connections = 0;
    const server = createServer((socket) => (connections++, socket.destroy())).listen(decoy);
    atEnd(() => server.close());
    const relative = `${'../'.repeat(12)}${decoy}`;
    for (const LINK of [decoy, relative]) {
      const planted = await agent.fn({ config: { PROBE: 'raw', LINK } });
      expect((await planted.call({ body: {} })).json.message).toContain(
        'not a socket inside its own folder',
      );
    }
    const fn = await agent.fn({ config: { PROBE: 'raw' } });
    const { instance } = (await fn.call({ body: {} })).json;
    await fn.call({
      body: {
        link: decoy,
        send: 'HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n',
      },
    });
    const after = await fn.call({ body: {} });
    expect([after.status, after.json.instance === instance, connections]).toEqual([200, false, 0]);
  });
});

describe('agents', () => {
  test('a second one is refused the data folder', async () => {
    const { code, stderr } = await run('node', [
      HOTFN,
      'start',
      '--port',
      '0',
      '--data-dir',
      agent.options.dataDir,
    ]);
    expect([code, stderr]).toEqual([
      1,
      expect.stringContaining('another agent is using the data folder'),
    ]);
  });

  test('one that was killed removes its own leftovers, and SIGINT lets a call finish', async () => {
    const other = await startAgent();
    const fn = await other.fn();
    await fn.call();
    const [leftover] = await other.containers();
    expect(leftover).toBeDefined();
    await other.stop('SIGKILL');
    await other.start();
    await eventually(async () => expect(await other.containers()).not.toContain(leftover));

    const call = fn.do('sleep', 2000);
    await eventually(async () =>
      expect(await other.metric('hotfn_containers', 'state="busy"')).toBe(1),
    );
    expect(readdirSync(other.options.dataDir)).toContain('sockets');
    const stopped = other.stop('SIGINT');
    await other.daemon.waitFor(/draining/);
    expect((await fn.call()).json.code).toBe('draining');
    expect((await other.call(`/f/${fn.id}`)).status).toBe(503);
    expect([(await call).status, await stopped, await other.containers()]).toEqual([200, 0, []]);
    expect(readdirSync(other.options.dataDir)).not.toContain('sockets');
  });
});

test('the function beside all this answered every call, each to its own caller', async () => {
  const results = await bystander.stop();
  expect(new Set(results)).toEqual(new Set([true]));
});
