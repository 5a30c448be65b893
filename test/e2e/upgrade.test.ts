import { copyFileSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, startAgent, type TestAgent } from '../support/agent';
import { tempDir } from '../support/processes';

// Each folder holds a database that a release wrote, and what that release answered from it.
// They are never changed: a release that stores something new adds its own.
const FIXTURES = join(ROOT, 'test/fixtures/databases');

describe.each(readdirSync(FIXTURES))('a database written by %s', (version) => {
  const { key, token, pendingCall, waitingRun, answers } = JSON.parse(
    readFileSync(join(FIXTURES, version, 'expected.json'), 'utf8'),
  );
  let agent: TestAgent;

  beforeAll(async () => {
    const dataDir = tempDir();
    copyFileSync(join(FIXTURES, version, 'hotfn.db'), join(dataDir, 'hotfn.db'));
    agent = await startAgent({
      dataDir,
      args: ['--secrets-key', key, '--keep-days', '1000000'],
    });
  });

  test('gives the answers that it gave then', async () => {
    expect(Object.keys(answers).length).toBeGreaterThan(10);
    for (const [path, answer] of Object.entries(answers)) {
      expect([
        path,
        (await agent.call(path, { headers: { Host: 'localhost' } })).json,
      ]).toMatchObject([path, answer]);
    }
  });

  test('serves a function with its code, secret, trigger and token, and runs a queued call', async () => {
    const { json } = await agent.call('/t/default/users/7', {
      headers: { Authorization: `Bearer ${token}` },
    });
    expect(json).toEqual({ secretLength: 9, colour: 'blue' });
    expect(await agent.finished(pendingCall)).toMatchObject({
      status: 'success',
      input: { waiting: true },
    });
  });

  // Workflows came with 0.2.0. Every later database must have a waiting run.
  if (version !== '0.1.0') {
    test('has a waiting run go on', async () => {
      expect((await agent.ok('GET', `/v2/calls/${waitingRun}`)).status).toBe('running');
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
  }
});
