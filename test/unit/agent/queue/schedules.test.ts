import { Schedules } from '../../../../agent/queue/schedules';
import { memoryCatalog } from '../../../support/catalog';

const MINUTE = 60_000;
const NOON = Date.parse('2030-01-01T12:00:00Z');

function world(source: string) {
  const catalog = memoryCatalog();
  const schedule = (source: string) =>
    catalog.deploy('f', { triggers: source ? [{ name: 'tick', type: 'cron', source }] : [] });
  const state = { isFull: false, minutes: [], warnings: [] };
  const queue = {
    async submit({ tick }) {
      if (state.isFull) throw new Error('the queue is full');
      state.minutes.push((tick.time - NOON) / MINUTE);
    },
  };
  const log = { warn: (line) => state.warnings.push(line) };
  const schedules = new Schedules(catalog as never, queue as never, log as never);
  schedule(source);

  /** Looks for due ticks every ten seconds, between two times in minutes after noon. */
  async function run(from: number, to: number) {
    for (let now = NOON + from * MINUTE; now <= NOON + to * MINUTE; now += 10_000) {
      schedules.fireDue(now);
      await new Promise(setImmediate);
    }
  }
  return { state, run, schedule };
}

test('each tick is enqueued once, and none from before the start', async () => {
  const { state, run } = world('*/2 * * * *');
  await run(0.5, 7);
  expect(state.minutes).toEqual([2, 4, 6]);
});

test('a tick that is refused is tried for a minute, and then skipped with a warning', async () => {
  const { state, run } = world('*/5 * * * *');
  state.isFull = true;
  await run(1, 5.5);
  state.isFull = false;
  await run(5.5, 9);
  state.isFull = true;
  await run(9, 12);
  state.isFull = false;
  await run(12, 15);
  expect(state.minutes).toEqual([5, 15]);
  expect(state.warnings).toEqual([
    expect.stringContaining('12:10:00.000Z was skipped: the queue is full'),
  ]);
});

test('a redeploy loses no tick, and a changed or removed schedule takes effect at once', async () => {
  const { state, run, schedule } = world('* * * * *');
  await run(0.5, 0.9);
  schedule('* * * * *');
  await run(1.1, 1.5);
  schedule('*/3 * * * *');
  await run(1.5, 4);
  schedule('');
  await run(4, 9);
  expect(state.minutes).toEqual([1, 3]);
});
