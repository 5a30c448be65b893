import { copyFileSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, startAgent } from '../support/agent';
import { tempDir } from '../support/processes';

// Each folder holds a database that a release wrote, and what that release answered from it.
// They are never changed: a release that stores something new adds its own.
const FIXTURES = join(ROOT, 'test/fixtures/databases');

test.each(readdirSync(FIXTURES))('a database written by %s opens whole', async (version) => {
  const dataDir = tempDir();
  copyFileSync(join(FIXTURES, version, 'hotfn.db'), join(dataDir, 'hotfn.db'));
  const { key, token, pendingCall, waitingRun, answers } = JSON.parse(
    readFileSync(join(FIXTURES, version, 'expected.json'), 'utf8'),
  );
  const agent = await startAgent({
    dataDir,
    args: ['--secrets-key', key, '--keep-days', '1000000'],
  });

  for (const [path, answer] of Object.entries(answers)) {
    expect([path, (await agent.call(path, { headers: { Host: 'localhost' } })).json]).toMatchObject(
      [path, answer],
    );
  }
  // This takes its code, its secret, its trigger and the token, all from the database.
  const { json } = await agent.call('/t/default/users/7', {
    headers: { Authorization: `Bearer ${token}` },
  });
  expect(json).toEqual({ secretLength: 9, colour: 'blue' });
  expect(await agent.finished(pendingCall)).toMatchObject({
    status: 'success',
    input: { waiting: true },
  });
  // 0.1.0 had no workflows.
  if (!waitingRun) return;
  await agent.ok('POST', '/v2/apps/default/events', {
    type: 'approved',
    source: 'test',
    subject: waitingRun,
  });
  expect((await agent.finished(waitingRun)).output).toEqual({
    colours: ['blue', 'blue'],
    revision: 1,
  });
});
