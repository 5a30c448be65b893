import { join } from 'node:path';
import { LIMITS } from '../../common/model/limits';
import { atEnd, tempDir } from '../support/processes';

// From the build, because SQLite's worker thread needs a JavaScript file.
const { openStore } = require('../../dist/agent/main/store');

test('an app keeps its newest entries, and does not push out another’s', async () => {
  const { history, close } = await openStore(`sqlite://${join(tempDir(), 'db')}`, 'agent');
  atEnd(close);
  const entries = (appId: string, length: number) =>
    Array.from({ length }, (_, at) => ({ appId, entry: { text: String(at) } }));
  await history.add(entries('quiet', 1));
  await history.add(entries('busy', LIMITS.historyEntries + 5));
  const all = async (appId: string) => (await history.list(appId, { limit: 1e6 })).entries;
  const kept = await all('busy');
  expect([kept.length, kept.at(-1).text]).toEqual([LIMITS.historyEntries, '5']);
  expect(await all('quiet')).toHaveLength(1);
});
