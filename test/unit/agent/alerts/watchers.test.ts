import type { Incident, Watcher } from '../../../../agent/alerts/watcher';
import { crashingWorkers } from '../../../../agent/alerts/watchers/crashing-workers';
import { FailingFunctions } from '../../../../agent/alerts/watchers/failing-functions';
import { lowDisk } from '../../../../agent/alerts/watchers/low-disk';
import { stuckQueues } from '../../../../agent/alerts/watchers/stuck-queues';
import { Backlogs } from '../../../../agent/queue/backlogs';
import { systemClock } from '../../../../agent/system/clock';
import { CallCounter } from '../../../../agent/telemetry/call-counter';
import { newRecord } from '../../../../common';
import { memoryCatalog } from '../../../support/catalog';

const GB = 2 ** 30;

function setUp(fields = {}) {
  const { view, app, deploy } = memoryCatalog();
  const target = deploy('web', fields);
  const look = async (watcher: Watcher, seconds: number, isOpen = false) =>
    watcher.look({ apps: [app], fns: [target.fn], now: seconds * 1000, isOpen: () => isOpen });
  return { view, target, id: target.fn.id, look };
}

describe('a function', () => {
  function watch(fields = {}) {
    const { view, target, look } = setUp(fields);
    const counter = new CallCounter(systemClock, false);
    const watcher = new FailingFunctions(view, counter);
    const count = (times: number, outcome: object) => {
      for (let at = 0; at < times; at++)
        counter.count({ ...newRecord('id', target, 'http', false, 0), ...outcome });
    };
    return {
      watcher,
      succeed: (times = 1) => count(times, { status: 'success' }),
      fail: (times = 1, more = {}) =>
        count(times, { status: 'failed', error_code: 'crashed', error: '`@all`\n', ...more }),
      look: (seconds: number, isOpen?: boolean) => look(watcher, seconds, isOpen),
    };
  }

  test('is not failing for a few errors among many calls, or for the platform’s', async () => {
    const { succeed, fail, look } = watch();
    succeed(100);
    fail(5);
    fail(50, { error_code: 'busy' });
    expect(await look(1)).toEqual([]);
    fail(10);
    expect(await look(2)).toMatchObject([
      { text: 'test/web is failing: 15 of its last 115 calls failed. The last error was `@all`' },
    ]);
  });

  test('that is seldom called is failing at its third error', async () => {
    const { fail, look } = watch();
    const found = [];
    for (const hour of [1, 2, 3]) {
      fail();
      found.push((await look(hour * 3600)).length);
    }
    expect(found).toEqual([0, 0, 1]);
  });

  test('is failing once a scheduled call has used up its retries', async () => {
    const { fail, look } = watch({ retries: 1 });
    fail(1, { trigger_type: 'cron' });
    expect(await look(1)).toEqual([]);
    fail(1, { trigger_type: 'cron', retry_count: 1 });
    expect(await look(2)).toHaveLength(1);
  });

  test('recovers only by a success, and then starts afresh', async () => {
    const { watcher, succeed, fail, look } = watch();
    succeed();
    fail(5);
    const incident = { ...(await look(1))[0], seenAt: 1000 } as Incident;
    await look(100, true);
    expect(watcher.end(incident)).toBeUndefined();
    succeed();
    await look(101, true);
    expect(watcher.end(incident)).toBe('test/web has recovered.');
    fail();
    expect(await look(102)).toEqual([]);
  });
});

test('a worker is crashing until all its instances run', async () => {
  const { view, id, look } = setUp({ format: 'worker' });
  const instance = {
    state: 'crashing',
    restarts: 4,
    last_failure: { reason: 'exit 1', output: ['no db'] },
  };
  const watcher = crashingWorkers(
    view,
    async () => new Map([[id, { wanted: 1, instances: [instance] }]]) as never,
  );
  const [problem] = await look(watcher, 0);
  expect(problem.text).toBe('test/web keeps crashing: `exit 1`. Its last output was `no db`');
  for (const [state, ending] of [['starting'], ['running', 'test/web is running again.']]) {
    instance.state = state;
    expect(await look(watcher, 1)).toEqual([]);
    expect(watcher.end(problem as Incident)).toBe(ending);
  }
});

test('a queue is stuck after five minutes, unless another agent runs its calls', async () => {
  for (const [calls, expected] of [
    [0, 1],
    [7, 0],
  ]) {
    const { view, id, look } = setUp();
    const backlogs = new Backlogs(100);
    Object.assign(backlogs.of(id), { calls: 2, blocked: { reason: 'no image' } });
    const watcher = stuckQueues(view, backlogs, {
      read: async () => [{ calls, failures: 0 }],
    } as never);
    expect([await look(watcher, 0), await look(watcher, 299)]).toEqual([[], []]);
    expect(await look(watcher, 300)).toHaveLength(expected);
  }
});

test.each([
  [1.9, 20, false, 1],
  [2.2, 20, false, 0],
  [2.2, 20, true, 1],
  [50, 1000, false, 0],
])('%d GB free of %d, with an incident open: %s', async (free, total, isOpen, expected) => {
  const measure = async () => ({ free: free * GB, total: total * GB });
  expect(
    await setUp().look(lowDisk({ agentId: 'a', hostname: 'h', measure }), 0, isOpen),
  ).toHaveLength(expected);
});
