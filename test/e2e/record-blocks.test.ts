// Records that are stored in blocks must be found exactly as those that have a row of their own.
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import fc from 'fast-check';
import { firstIdAt } from '../../common/model/ids';
import { startPostgres } from '../support/postgres';
import { atEnd, tempDir } from '../support/processes';

// From the build, because SQLite's worker thread needs a JavaScript file.
const { Records } = require('../../dist/agent/calls/records');
const { Database } = require('../../dist/agent/database/database');
const { openStore } = require('../../dist/agent/main/store');

const START = Date.now() - 3_600_000;

const calls = fc.array(
  fc.record({
    at: fc.nat(12_000),
    fn: fc.nat(1),
    writer: fc.nat(1),
    revision: fc.constantFrom(1, 1, 1, 2),
    status_code: fc.constantFrom(200, 200, 200, 200, 404, 500),
    cold_start: fc.constantFrom(false, false, false, false, false, true),
    hundredths: fc.nat(99_999),
    flushes: fc.constantFrom(...Array(15).fill(false), true),
  }),
  { minLength: 1, maxLength: 200, size: 'max' },
);
const filters = fc.array(
  fc.record(
    {
      limit: fc.integer({ min: 1, max: 40 }),
      offset: fc.nat(60),
      status: fc.constantFrom('success', 'failed'),
      outcomes: fc.subarray(['200', '404', '500'], { minLength: 1 }),
      before: fc.nat(12_000).map((at) => firstIdAt(START + at)),
      after: fc.nat(6000).map((at) => firstIdAt(START + at)),
    },
    { requiredKeys: ['limit'] },
  ),
  { minLength: 12, maxLength: 12 },
);

const recordOf = (fn_id, { at, revision, status_code, cold_start, hundredths }) => ({
  id: firstIdAt(START + at).slice(0, 14) + randomUUID().slice(14),
  ...{ app_id: 'app', fn_id, fn_name: 'é', revision, trigger_type: 'http', async: false },
  ...{ status: status_code < 500 ? 'success' : 'failed', status_code, cold_start, retry_count: 0 },
  duration_ms: hundredths / 100,
  created_at: START + at,
  started_at: START + at + 1,
  completed_at: START + at + 1 + Math.floor(hundredths / 100),
});
const newestFirst = (records) => records.toSorted((a, b) => (a.id < b.id ? 1 : -1));
const passing = (records, { status, outcomes, before, after, offset = 0, limit }) =>
  newestFirst(records)
    .filter((one) => !status || one.status === status)
    .filter((one) => !outcomes || outcomes.includes(String(one.status_code)))
    .filter(({ id }) => (!before || id < before) && (!after || id > after))
    .slice(offset, offset + limit);

describe.each(['SQLite', 'PostgreSQL'])('%s', (kind) => {
  let store, database, writers;
  beforeAll(async () => {
    const url =
      kind === 'SQLite' ? `sqlite://${join(tempDir(), 'test.db')}` : (await startPostgres()).url;
    store = await openStore(url, 'a');
    database = await Database.open(url);
    atEnd(() => Promise.all([store.close(), database.close()]));
    writers = [0, 1].map(() => new Records(store.records, { count() {} }, console, true));
  });

  /** Two writers make blocks that overlap in time, as two agents do. */
  async function write(all, fnIds) {
    const written = [];
    for (const call of all) {
      written.push(recordOf(fnIds[call.fn % fnIds.length], call));
      writers[call.writer].add({ ...written.at(-1) });
      if (call.flushes) await writers[call.writer].flush();
    }
    for (const writer of writers) await writer.flush();
    return written;
  }

  test('every record is found by its id, counted, and listed by any filter', async () => {
    const property = fc.asyncProperty(calls, filters, async (all, asked) => {
      const fnIds = [randomUUID(), randomUUID()];
      const written = await write(all, fnIds);
      const ofFirst = written.filter(({ fn_id }) => fn_id === fnIds[0]);
      expect(await store.records.count(fnIds[0])).toBe(ofFirst.length);
      for (const record of written.slice(0, 20))
        expect(await store.records.get(record.id)).toEqual(record);
      expect(await store.records.get(recordOf('', all[0]).id)).toBeUndefined();
      for (const filter of asked) {
        expect(await store.records.list(fnIds, filter)).toEqual(passing(written, filter));
        expect(await store.records.list([fnIds[0]], filter)).toEqual(passing(ofFirst, filter));
      }
    });
    await fc.assert(property, { seed: 1, numRuns: 20 });
  });

  test('retention leaves a function as many records as it is to keep, and they are its newest', async () => {
    const property = fc.asyncProperty(calls, fc.nat(150), async (all, keep) => {
      const fnId = randomUUID();
      const inOrder = all.map((call, at) => ({
        ...call,
        at: 20 * at,
        writer: 0,
        revision: 1,
        hundredths: 5,
      }));
      // Rows and blocks take turns. Where they overlap, a block is as old as its last call.
      const apart = inOrder.map((call, at) => ({
        ...call,
        status_code: 200,
        flushes: inOrder[at + 1]?.cold_start || call.flushes,
      }));
      const written = await write(apart, [fnId]);
      await store.retention.trimRecords(fnId, keep);
      expect(await store.records.list([fnId], { limit: 1000 })).toEqual(
        newestFirst(written).slice(0, keep),
      );

      const mixed = randomUUID();
      await write(all, [mixed]);
      await store.retention.trimRecords(mixed, keep);
      expect(await store.records.count(mixed)).toBe(Math.min(keep, all.length));
    });
    await fc.assert(property, { seed: 1, numRuns: 20 });
  });

  test('a thousand quick calls take one row, which goes when it is old', async () => {
    const fnId = randomUUID();
    const call = {
      fn: 0,
      writer: 0,
      revision: 1,
      status_code: 200,
      cold_start: false,
      hundredths: 5,
    };
    await write(
      Array.from({ length: 1000 }, (_, at) => ({ ...call, at })),
      [fnId],
    );
    const rowsIn = (table) =>
      database.run((db) =>
        db.selectFrom(table).select('fn_id').where('fn_id', '=', fnId).execute(),
      );
    expect([await rowsIn('call_blocks'), await rowsIn('call_records')]).toEqual([
      [{ fn_id: fnId }],
      [],
    ]);
    await store.retention.removeBefore(START + 500);
    expect(await store.records.count(fnId)).toBe(1000);
    await store.retention.removeBefore(START + 1000);
    expect(await store.records.count(fnId)).toBe(0);
  });
});
