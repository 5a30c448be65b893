import { join } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import fc from 'fast-check';
import { CALL_STATUSES } from '../../common/model/call';
import { firstIdAt, newId } from '../../common/model/ids';
import { ROOT } from '../support/agent';
import { startPostgres } from '../support/postgres';
import { atEnd, output, tempDir } from '../support/processes';

// From the build, because SQLite's worker thread needs a JavaScript file.
const { Database } = require('../../dist/agent/database/database');
const { openStore } = require('../../dist/agent/main/store');
const { CallCounter } = require('../../dist/agent/telemetry/call-counter');
const { CallStatistics } = require('../../dist/agent/telemetry/statistics');

const DAY_MS = 86_400_000;
const NO_CHANGES = {
  ...{ state: '{}', size: 0, consumed: [], steps: [], addedRows: [], droppedRows: [] },
  ...{ calls: [], repeats: [], cancels: [], events: [], takenEvents: [] },
};
const BEGINNING = { version: 0, commitId: null };
const recordOf = (fn_id: string, fields = {}) => ({
  ...{ id: newId(), fn_id, fn_name: 'f', revision: 1, trigger_type: 'invoke', async: false },
  ...{
    status: 'success',
    cold_start: false,
    duration_ms: 1,
    retry_count: 0,
    created_at: 1000,
    ...fields,
  },
});
const queued = (fn_id: string, fields = {}, body = Buffer.from([0, 255])) => ({
  record: recordOf(fn_id, { async: true, status: 'pending', ...fields }),
  input: { gateway: false, method: 'POST', url: '', headers: ['A', 'é'], depth: 0, body },
});
const done = ({ record }, more = {}) => ({ record: { ...record, status: 'success' }, ...more });
const idsOf = (calls) => calls.map((call) => (call.record ?? call).id);

/** A queue that remembers the fence of its last claim on each call, and brings it with each write. */
function keepingFences(queue) {
  const fences = new Map<string, number>();
  return {
    enqueue: (calls) => queue.enqueue(calls),
    releaseAll: () => queue.releaseAll(),
    backlogs: async () => queue.backlogs((await queue.dueTimes()).map(({ fn_id }) => fn_id)),
    renew: (ids, until) =>
      queue.renew(
        ids.map((id) => ({ id, fence: fences.get(id) ?? 1 })),
        until,
      ),
    report: (all) => queue.report(all.map((one) => ({ ...one, fence: fences.get(one.record.id) }))),
    claim: async (...args) =>
      (await queue.claim(...args)).map(
        ({ fence, ...call }) => (fences.set(call.record.id, fence), call),
      ),
  };
}

describe.each(['SQLite', 'PostgreSQL'])('%s', (kind) => {
  let [url, a, b] = ['', undefined, undefined];
  const open = async (agentId: string) => {
    const store = await openStore(url, agentId);
    atEnd(() => store.close());
    return { ...store, queue: keepingFences(store.queue), fencedQueue: store.queue };
  };

  beforeAll(async () => {
    url =
      kind === 'SQLite' ? `sqlite://${join(tempDir(), 'test.db')}` : (await startPostgres()).url;
    // Agents that share a server may all find it empty at once.
    if (kind === 'PostgreSQL') [a, b] = await Promise.all([open('a'), open('b')]);
    else [a, b] = [await open('a'), await open('b')];
  });

  test('a write with the fence of an earlier claim is refused, though the same agent made both', async () => {
    const call = queued(newId());
    const { id, fn_id } = call.record;
    const queue = a.fencedQueue;
    await queue.enqueue([call]);
    const [[first], [second]] = [
      await queue.claim(fn_id, 1, 1000, 10),
      await queue.claim(fn_id, 1, 2000, 10),
    ];
    expect([first.fence, second.fence]).toEqual([1, 2]);
    expect(await queue.renew([{ id, fence: 1 }], 9000)).toEqual([]);
    await queue.report([done(call, { fence: 1 })]);
    expect((await a.records.get(id)).status).toBe('pending');
    expect(await queue.renew([{ id, fence: 2 }], 9000)).toEqual([id]);
    await queue.report([done(call, { fence: 2 })]);
    expect((await a.records.get(id)).status).toBe('success');
  });

  test('of two agents that take a run’s turn one is heard, and retention spares a run that has just ended', async () => {
    const [fn_id, stepsFn] = [newId(), newId()];
    const call = queued(fn_id, { id: firstIdAt(1000) });
    const { id } = call.record;
    await a.queue.enqueue([call]);
    await a.queue.claim(fn_id, 1, 2000, 8000);
    const start = { revision: { id: newId(), fn_id, spec: {} }, origin: {} };
    await a.queue.report([{ record: { ...call.record, status: 'running' }, start }]);
    const turn = (more: object) => ({ ...NO_CHANGES, ...more });
    const read = await a.turns.load(id);
    const saved = await Promise.all(
      [a, b].map((store) => store.turns.save(read, turn({ calls: [queued(stepsFn)] }))),
    );
    expect(saved.filter(Boolean)).toHaveLength(1);
    const steps = await a.queue.claim(stepsFn, 5, 2000, 8000);
    expect(steps).toHaveLength(1);
    await a.queue.report(steps.map((step) => done(step)));

    const trim = async () => {
      await a.retention.removeBefore(5000);
      await a.retention.trimWorkflows();
      return (await a.records.get(id))?.status;
    };
    expect(await trim()).toBe('running');
    const end = async (status: string, keptUntil: number) => {
      const ending = {
        progress: { record: { ...call.record, status } },
        isResumable: true,
        keptUntil,
      };
      await a.turns.save(await a.turns.load(id), turn({ ending }));
    };
    await end('failed', Date.now() + 60_000);
    expect(await trim()).toBe('failed');
    await b.runs.resume(id);
    await end('success', 0);
    expect([await trim(), await a.runs.revisionOf(id)]).toEqual([undefined, undefined]);
  });

  /** Starts a run, and gives its record and a way to store a turn of it. */
  async function startRun(fields = {}) {
    const { record, input } = queued(newId(), { app_id: newId(), ...fields });
    await a.queue.enqueue([{ record, input }]);
    await a.queue.claim(record.fn_id, 1, Date.now(), 8000);
    const start = { revision: { id: newId(), fn_id: record.fn_id, spec: {} }, origin: {} };
    await a.queue.report([{ record: { ...record, status: 'running' }, start }]);
    const take = async (changes: object) =>
      a.turns.save(await a.turns.load(record.id), { ...NO_CHANGES, ...changes });
    const end = (status: string, keptUntil: number) =>
      take({
        ending: {
          progress: { record: { ...record, status } },
          isResumable: status !== 'success',
          keptUntil,
        },
      });
    return { record, take, end };
  }

  test('retention spares a halted run for as long as the run that called it can go on', async () => {
    const parent = await startRun();
    const { id, fn_id } = parent.record;
    const child = await startRun({ parent_id: id, run: { id, fn_id } });
    const isKept = async () => {
      await a.retention.trimRecords(child.record.fn_id, 0);
      return (await a.records.get(child.record.id)) !== undefined;
    };
    await child.end('failed', 0);
    await parent.end('failed', Date.now() + 60_000);
    expect(await isKept()).toBe(true);
    await a.runs.resume(id);
    await parent.end('success', 0);
    expect(await isKept()).toBe(false);
  });

  test('retention counts from a call’s end: by age, by count and by size', async () => {
    const [fn, now] = [newId(), Date.now()];
    const call = (began: number, completed_at: number, async = true) => {
      const id = firstIdAt(began).slice(0, 14) + newId().slice(14);
      return queued(
        fn,
        { id, status: 'failed', async, created_at: began, completed_at },
        Buffer.alloc(1000),
      );
    };
    const delayed = call(now - 8 * DAY_MS, now + 4);
    const quick = [1, 2, 3].map((ms) => call(now + ms, now + ms));
    const socket = { record: call(now - 9 * DAY_MS, now + 4, false).record };
    const hot = [1, 2, 3, 4].map((ms) => ({ record: call(now - ms, now - ms, false).record }));
    await a.records.add([call(now - 9 * DAY_MS, now - 8 * DAY_MS), delayed, ...quick]);
    await a.records.add([socket, ...hot]);
    const left = async () => idsOf(await a.records.list([fn], { limit: 100 })).sort();
    const kept = (...calls) => idsOf([delayed, socket, ...calls]).sort();

    await a.retention.removeBefore(now - 7 * DAY_MS);
    expect(await left()).toEqual(kept(...quick, ...hot));
    await a.retention.trimRecords(fn, 3);
    expect(await left()).toEqual(kept(...quick.slice(1), ...hot.slice(0, 3)));
    await a.retention.trimPayloads(1500);
    expect(await left()).toEqual(kept(...hot.slice(0, 3)));
  });

  test('an event starts no second call after its first call’s record has gone, within a bound', async () => {
    const fn = newId();
    const send = async (idempotencyKey: string) => {
      const call: any = {
        ...queued(fn, { status: 'success', created_at: Date.now() }),
        idempotencyKey,
      };
      await a.queue.enqueue([call]);
      return call.duplicateOf !== undefined;
    };
    const keys = ['event 1', 'event 2', 'event 3', 'of-a-request'];
    for (const key of keys) await send(key);
    await a.retention.trimRecords(fn, 0);
    await a.retention.trimKeys(Date.now() - DAY_MS, 2);
    const repeats = [];
    for (const key of keys) repeats.push(await send(key));
    expect(repeats).toEqual([false, true, true, false]);
  });

  test('a commit sees what it had missed, and a reader each change and removal', async () => {
    const app = { kind: 'app', id: newId(), doc: { name: 'nul \0 and 😀' } };
    const first = await a.entities.commit(BEGINNING, () => ({ changes: [app] }));
    let missed;
    const second = await b.entities.commit(
      BEGINNING,
      (delta) => ((missed = delta), { changes: [{ kind: 'app', id: app.id }] }),
    );
    expect(missed).toEqual({ position: first, changes: [app], complete: true });
    expect(await a.entities.since(first)).toEqual({
      position: second,
      changes: [{ kind: 'app', id: app.id }],
      complete: false,
    });
  });

  test('commits at the same time get versions of their own, and a refused one leaves nothing', async () => {
    const add = (store) =>
      store.entities
        .commit(BEGINNING, () => ({ changes: [{ kind: 'fn', id: newId(), doc: {} }] }))
        .then(({ version }) => version);
    const versions = await Promise.all([a, b, a, b, a, b].map(add));
    expect(new Set(versions).size).toBe(6);
    await expect(
      a.entities.commit(BEGINNING, () => {
        throw new Error('no');
      }),
    ).rejects.toThrow('no');
    expect(await add(b)).toBe(Math.max(...versions) + 1);
  });

  test('an event that is kept while its run begins to listen is never lost, and kept ones are bounded', async () => {
    const app = { kind: 'app', id: newId(), doc: {} };
    await a.entities.commit(BEGINNING, () => ({ changes: [app] }));
    const eventFor = (listener) => ({
      ...{ appId: app.id, digest: newId(), body: Buffer.from('0123456789'), calls: [] },
      ...{ audiences: [listener], keptFor: [listener] },
    });
    const inboxOf = async (run) => (await a.turns.load(run.record.id)).messages;
    for (let n = 0; n < 30; n++) {
      const [run, listener] = [await startRun({ app_id: app.id }), { selector: 's', key: `${n}` }];
      const before = Date.now();
      await Promise.all([
        run.take({ listeners: [listener], wantsKeptEvents: true }),
        b.events.publish([eventFor(listener)]),
      ]);
      expect((await inboxOf(run)).map(({ sentAt }) => sentAt >= before)).toEqual([true]);
    }

    const listener = { selector: 's', key: 'bounded' };
    const countAfter = async (now: number, bounds = {}) => {
      await a.retention.trimKeptEvents(now, { count: 9, bytes: 999, ms: DAY_MS, ...bounds });
      await a.retention.trimWorkflows();
      const run = await startRun({ app_id: app.id });
      await run.take({ listeners: [listener], wantsKeptEvents: true });
      return (await inboxOf(run)).filter(({ body }) => body.length > 0).length;
    };
    // One whose correlation took too long to evaluate has no key.
    await a.events.publish([...Array(4).fill(listener), { selector: 's' }].map(eventFor));
    expect([
      await countAfter(Date.now()),
      await countAfter(Date.now(), { count: 4 }),
      await countAfter(Date.now(), { bytes: 25 }),
      await countAfter(Date.now() + DAY_MS + 1),
    ]).toEqual([5, 4, 2, 0]);
  });

  test('a transaction reads its own writes, and any that fails undoes them all', async () => {
    const database = await Database.open(url);
    atEnd(() => database.close());
    const add = (db, trigger_id) =>
      db.insertInto('schedule_ticks').values({ trigger_id, last_tick: -1 }).execute();
    const read = (db) =>
      db.selectFrom('schedule_ticks').select('trigger_id').where('last_tick', '=', -1).execute();
    const failing = [
      (db) => add(db, 'one'),
      (db) => add(db, 'one').then(() => add(db, 'two')),
      (db) => add(db, 'one').then(() => read(db)),
      (db) => read(db).then(() => add(db, 'one')),
      () => Promise.reject(new Error('a unique fault')),
    ];
    for (const rest of failing) {
      const done = database.transaction((db) => add(db, 'one').then(() => rest(db)));
      await expect(done).rejects.toThrow(/unique/i);
      expect(await database.run(read)).toEqual([]);
    }
    const seen = await database.transaction((db) => add(db, 'one').then(() => read(db)));
    expect([seen, await database.run(read)]).toEqual(Array(2).fill([{ trigger_id: 'one' }]));
  });

  test('code is kept whole until it is dropped', async () => {
    const code = { fn_id: newId(), hash: 'h', code: Buffer.from('print("\0é")') };
    await a.entities.commit(BEGINNING, () => ({ changes: [], addCode: code }));
    expect([
      await b.entities.code(code.fn_id, 'h'),
      await b.entities.code(code.fn_id, 'h', 5),
    ]).toEqual([code.code, undefined]);
    await a.entities.commit(BEGINNING, () => ({ changes: [], dropCode: [code] }));
    expect(await b.entities.code(code.fn_id, 'h')).toBeUndefined();
  });

  test('records are listed newest first, filtered and paged, and may be added twice', async () => {
    const fn = newId();
    const calls = Array.from({ length: 2500 }, (_, n) => ({
      record: recordOf(fn, { status: n % 2 ? 'failed' : 'success', error: '\0\ud800' }),
    }));
    await a.records.add(calls);
    await a.records.add(calls.slice(0, 5));
    const newest = idsOf(calls).reverse();
    expect(await b.records.count(fn)).toBe(2500);
    expect(await b.records.get(newest[0])).toEqual(calls.at(-1).record);
    expect(idsOf(await b.records.list([fn], { limit: 2, offset: 1 }))).toEqual(newest.slice(1, 3));
    expect(
      idsOf(await b.records.list([fn], { limit: 2, before: newest[1], status: 'success' })),
    ).toEqual([newest[3], newest[5]]);
  });

  test('a search gives what filtering every record would', async () => {
    const [fns, parentId] = [[newId(), newId(), newId()], newId()];
    const messages = ['50% "off"', 'No_Route\\', 'a\0b\n', '"status_code":404,"parent_id":"x"'];
    const outcomes = [
      ...[200, 201, 302, 404].map((status_code) => ({ status: 'success', status_code })),
      ...messages.map((error) => ({ status: 'failed', error, error_code: 'crashed' })),
      { status: 'failed', status_code: 500, error: 'off', error_code: 'function_error' },
      { status: 'failed', status_code: 200, error: 'cut off', error_code: 'crashed' },
      { status: 'timeout', error: 'late', error_code: 'timeout' },
      { status: 'cancelled', error: 'left', error_code: 'cancelled' },
      { status: 'pending', async: true },
    ];
    const records = Array.from({ length: 200 }, (_, n) =>
      recordOf(fns[n % 3], { ...outcomes[n % 13], parent_id: n % 7 ? undefined : parentId }),
    );
    await a.records.add(records.map((record) => ({ record })));

    const maybe = (...values) => fc.oneof(fc.constant(undefined), fc.constantFrom(...values));
    const filters = fc.record({
      status: maybe(...CALL_STATUSES),
      outcomes: maybe(['200', '201'], ['404'], ['500', 'crashed', 'timeout', 'function_error']),
      error: maybe('OFF', '%', 'o_r', '\\', '"off"', 'a\0', 'crashed'),
      parentId: maybe(undefined, parentId),
      before: maybe(records[150].id),
      limit: fc.constantFrom(3, 200),
    });
    const passes = (record, { status, outcomes, error, parentId, before }) => {
      return (
        (!status || record.status === status) &&
        (!outcomes || outcomes.includes(String(record.status_code ?? record.error_code))) &&
        (!error || record.error?.toLowerCase().includes(error.toLowerCase())) &&
        (!parentId || record.parent_id === parentId) &&
        (!before || record.id < before)
      );
    };
    await fc.assert(
      fc.asyncProperty(fc.subarray(fns), filters, async (some, filter) => {
        const expected = records.filter((one) => some.includes(one.fn_id) && passes(one, filter));
        expect(await b.records.list(some, filter)).toEqual(
          expected.reverse().slice(0, filter.limit),
        );
      }),
      { seed: 24, numRuns: 400 },
    );
    const failures = records.filter(({ status }) => status === 'failed' || status === 'timeout');
    expect(await b.records.lastErrors([...fns, newId()])).toEqual(
      new Map(failures.map((record) => [record.fn_id, record])),
    );
  });

  test('an error is found whatever escapes its message needs', async () => {
    const errors = ['half \ud83d of a pair', 'C:\\users\\u0000\\udir', '\\\0 é😀'];
    const records = errors.map((error) => recordOf('escapes', { status: 'failed', error }));
    await a.records.add(records.map((record) => ({ record })));
    for (const [at, error] of ['of a pair', errors[1], errors[2]].entries())
      expect(await b.records.list(['escapes'], { error, limit: 9 })).toEqual([records[at]]);
  });

  test('statistics are summed over agents and restarts, and are kept for a day', async () => {
    const [fn, now] = [newId(), Date.parse('2030-01-01T12:00:30Z')];
    let time = now;
    const clock = { now: () => time };
    const [first, second] = [a, b].map((store) => {
      const counter = new CallCounter(clock, false);
      const observe = (record, at: number) => ((time = at), counter.count(record));
      return Object.assign(new CallStatistics(store.statistics, counter, clock, console), {
        observe,
      });
    });
    const call = (fields) => recordOf(fn, { started_at: 1, duration_ms: 8, ...fields });
    first.observe(call({ cold_start: true }), now - 61 * 60_000);
    first.observe(call({ status: 'timeout', duration_ms: 2048 }), now - 60_000);
    for (const statistics of [first, first, second]) {
      statistics.observe(call({}), now);
      await statistics.flush();
    }
    const [hour, none] = await second.read([fn, newId()], { minutes: 60, step: 1 });
    expect(hour).toMatchObject({ calls: 4, failures: 1, cold_starts: 0, p50_ms: 8, p95_ms: 2050 });
    expect(hour.from).toBe('2030-01-01T11:01:00.000Z');
    expect(hour.points.slice(-3).map(({ calls }) => calls)).toEqual([0, 1, 3]);
    expect(none).toMatchObject({ calls: 0, p50_ms: undefined });

    time = now + 24 * 3_600_000;
    await first.trim();
    time = now;
    expect((await first.read([fn], { minutes: 120, step: 2 }))[0].calls).toBe(3);
  });

  test('a call has one holder at a time, and only that one can settle it', async () => {
    const fn = newId();
    const calls = Array.from({ length: 20 }, () => queued(fn));
    await a.queue.enqueue(calls);
    const claims = await Promise.all([a, b].map((store) => store.queue.claim(fn, 12, 1000, 500)));
    expect(claims.flat().sort((x, y) => (x.record.id < y.record.id ? -1 : 1))).toEqual(calls);

    const [kept, ...lapsed] = claims[0];
    expect(await a.queue.renew(idsOf([kept, claims[1][0]]), 9000)).toEqual(idsOf([kept]));
    await b.queue.report(claims[1].map((call) => done(call)));
    expect(await b.queue.claim(fn, 20, 1499, 500)).toEqual([]);
    expect(await b.queue.claim(fn, 20, 1500, 500)).toEqual(lapsed);
    await a.queue.report([done(lapsed[0], { next: queued(fn) })]);
    expect((await a.records.get(lapsed[0].record.id)).status).toBe('pending');
    expect(await a.queue.backlogs()).toContainEqual({
      fn_id: fn,
      calls: claims[0].length,
      bytes: 4 * claims[0].length,
      largest: 4,
      due_at: 2000,
    });
    await a.queue.releaseAll();
    expect(await b.queue.claim(fn, 20, 1500, 500)).toEqual([kept]);
  });

  test('a retry waits for its time, and a result and its follow-up are stored together', async () => {
    const [call, next] = [queued(newId()), queued(newId())];
    const claim = (of, now: number) => a.queue.claim(of.record.fn_id, 5, now, 100);
    await a.queue.enqueue([call]);
    await claim(call, 1000);
    await a.queue.report([{ record: { ...call.record, retry_count: 1 }, retryAt: 5000 }]);
    expect(await claim(call, 4999)).toEqual([]);
    expect((await claim(call, 5000))[0].record.retry_count).toBe(1);
    const output = { status: 200, headers: [], body: Buffer.from('result') };
    await a.queue.report([done(call, { output, next })]);
    expect([await claim(call, 9999), await claim(next, 9999)]).toEqual([[], [next]]);
    expect((await b.records.payloads([call.record.id], 100)).get(call.record.id)).toEqual({
      input: { body: call.input.body },
      output,
    });
  });

  test('a tick is enqueued once, whoever tries', async () => {
    const [fn, trigger_id] = [newId(), newId()];
    const fire = (store, time: number) =>
      store.queue.enqueue([{ ...queued(fn), tick: { trigger_id, time } }]);
    await Promise.all([fire(a, 2000), fire(b, 2000)]);
    await Promise.all([fire(a, 1000), fire(b, 3000)]);
    expect(await a.records.count(fn)).toBe(2);
  });

  test('log lines are read as a tail, by call, and from a position, and are bounded', async () => {
    const [fn_id, call_id] = [newId(), newId()];
    await a.logs.append(
      [1, 2, 3, 4].map((n) => ({
        fn_id,
        call_id: n % 2 ? call_id : null,
        time: Date.now(),
        stream: 'stderr',
        line: `é${n}`,
      })),
    );
    const read = async (filter) =>
      (await b.logs.read([fn_id], filter)).lines.map(({ line }) => line).join();
    const { next } = await b.logs.read([fn_id], { limit: 2, after: 0 });
    expect([
      await read({ limit: 2 }),
      await read({ limit: 9, callId: call_id }),
      await read({ limit: 1, after: next }),
      await read({ limit: 9, text: 'é2' }),
      await read({ limit: 9, text: '%' }),
    ]).toEqual(['é3,é4', 'é1,é3', 'é3', 'é2', '']);
    await a.retention.trimLog(fn_id, 1);
    expect(await read({ limit: 9 })).toBe('é4');
    await a.retention.removeBefore(Date.now() + 1000);
    expect(await read({ limit: 9 })).toBe('');
  });

  test('retention goes by count, size and age, and never removes a pending call', async () => {
    const fn = newId();
    const pending = queued(fn, { id: firstIdAt(5) }, Buffer.alloc(500));
    const results = [1, 2, 3].map(() => queued(fn, { status: 'success' }, Buffer.alloc(100)));
    const hot = Array.from({ length: 2100 }, () => ({ record: recordOf(fn) }));
    const left = async () => idsOf(await a.records.list([fn], { limit: 100 })).reverse();
    await a.queue.enqueue([pending]);
    await a.records.add([...results, ...hot]);

    await a.retention.trimRecords(fn, 2);
    expect(await left()).toEqual(idsOf([pending, ...results.slice(1), ...hot.slice(-2)]));
    await a.retention.trimPayloads(150);
    expect(await left()).toEqual(idsOf([pending, results[2], ...hot.slice(-2)]));
    await a.retention.removeBefore(Date.now() + 1000);
    expect(await left()).toEqual(idsOf([pending]));
    expect([...(await a.records.payloads(idsOf([pending, ...results]), 999)).keys()]).toEqual(
      idsOf([pending]),
    );
  });
});

test('SQLite names the cause when a large write fails, and then takes the next', async () => {
  const database = await Database.open(`sqlite://${join(tempDir(), 'large.db')}`);
  atEnd(() => database.close());
  const code = Buffer.alloc(1 << 20, 7);
  const insert = (hash: string) =>
    database.run((db) => db.insertInto('source_code').values({ fn_id: 'f', hash, code }).execute());
  await insert('a');
  await expect(insert('a')).rejects.toThrow('UNIQUE constraint failed');
  await insert('b');
  const rows = await database.run((db) => db.selectFrom('source_code').select('code').execute());
  expect(rows.map((row) => code.equals(row.code))).toEqual([true, true]);
});

test('a busy queue’s statements, which seldom repeat, are freed', async () => {
  const script = `(async () => {
    const store = await require('./dist/agent/main/store').openStore(process.argv[1], 'a');
    const input = { url: '', headers: [], body: Buffer.from('x') };
    const sizes = [];
    for (let id = 0; sizes.length < 800; sizes.push(process.memoryUsage.rss() / 2 ** 20)) {
      const record = () => ({ id: 'c' + id++, fn_id: 'f', async: true, status: 'pending', created_at: 0 });
      await store.queue.enqueue(Array.from({ length: 1 + (sizes.length % 80) }, () => ({ record: record(), input })));
      const claimed = await store.queue.claim('f', 80, 1, 8000);
      await store.queue.report(claimed.map(({ record, fence }) => ({ record: { ...record, status: 'success' }, fence, output: input })));
    }
    console.log(sizes.at(-1) - sizes[199]);
    await store.close();
  })()`;
  const url = `sqlite://${join(tempDir(), 'busy.db')}`;
  expect(Number(await output('node', ['-e', script, url], { cwd: ROOT }))).toBeLessThan(90);
});

test('a database from a newer version, or of an unknown kind, is refused', async () => {
  const path = join(tempDir(), 'future.db');
  await (await openStore(`sqlite3://${path}`, 'a')).close();
  const db = new DatabaseSync(path);
  db.exec("insert into kysely_migration values ('9999-future', '9999')");
  db.close();
  await expect(openStore(`sqlite://${path}`, 'a')).rejects.toThrow('written by a newer hotfn');
  await expect(openStore('mysql://db', 'a')).rejects.toThrow(
    'must start with postgres:// or sqlite://',
  );
});
