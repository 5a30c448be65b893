import { join } from 'node:path';
import { tempDir } from '../support/processes';

// From the build, because SQLite's worker thread needs a JavaScript file.
const { Database } = require('../../dist/agent/database/database');

test('a write that fails does not undo the others in its commit', async () => {
  const database = await Database.open(`sqlite://${join(tempDir(), 'hotfn.db')}`);
  const insert = (...ids: string[]) =>
    database.sharedTransaction(async (db) => {
      for (const trigger_id of ids)
        await db.insertInto('schedule_ticks').values({ trigger_id, last_tick: 0 }).execute();
    });
  const outcomes = await Promise.allSettled([insert('a'), insert('b', 'b'), insert('c')]);
  const rows = await database.run((db) => db.selectFrom('schedule_ticks').selectAll().execute());
  await database.close();
  expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
  expect(rows.map(({ trigger_id }) => trigger_id)).toEqual(['a', 'c']);
});
