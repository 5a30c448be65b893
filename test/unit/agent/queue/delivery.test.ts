// What follows from an attempt that the platform could not complete.
import { ReplyAllowance, ReplyBudget } from '../../../../agent/calls/reply-budget';
import { finishRecord } from '../../../../agent/calls/call';
import { Delivery } from '../../../../agent/queue/delivery';
import { HotfnError, LIMITS, newRecord } from '../../../../common';
import { memoryCatalog } from '../../../support/catalog';
import { systemClock } from '../../../../agent/system/clock';
import { sendHttpStep } from '../../../../agent/workflows/delivery';

const DAY_MS = 86_400_000;
const NO_RUNTIME = new HotfnError('unavailable', 'cannot build the node runtime image: no base', {
  noRuntime: true,
});

afterEach(() => jest.useRealTimers());

/** Gives a function that delivers one call again and again. Its attempts end as `attempt` says. */
function world(
  fields: object,
  attempt: (record) => object,
  { step = false, followUp = undefined } = {},
) {
  const catalog = memoryCatalog();
  const target = catalog.deploy('f', fields);
  const runner = {
    async fetch({ record }) {
      const outcome: any = attempt(record);
      finishRecord(record, Date.now(), outcome.error);
      return outcome;
    },
  };
  const delivery = new Delivery({
    ...{ view: catalog.view, runner, chains: { followUp }, maxBlockedMs: DAY_MS },
    clock: systemClock,
    adapters: {},
    kinds: () => (step ? [{ takeOver: (job) => sendHttpStep(job, catalog.view, delivery) }] : []),
    records: { count() {}, list: async () => [] },
  } as never);
  let record = {
    ...newRecord('id', target, 'invoke', true, Date.now()),
    http_step: step || undefined,
  };
  const input = {
    gateway: false,
    method: 'POST',
    url: '',
    headers: [],
    body: Buffer.alloc(0),
    depth: 0,
  };
  return async () => {
    ({ record } = (await delivery.deliver({ record, input }, () => false)) as never);
    return record.status;
  };
}

test.each([0, 1])(
  'a reply that finds no room in memory uses one of %d retries',
  async (retries) => {
    const deliver = world({ retries }, (record) => {
      record.started_at = Date.now();
      try {
        new ReplyAllowance(new ReplyBudget(), 'f').hold(LIMITS.heldRepliesBytes);
      } catch (error) {
        return { error };
      }
    });
    if (retries > 0) expect(await deliver()).toBe('pending');
    expect(await deliver()).toBe('failed');
  },
);

test('so does one that there is no memory to pass on', async () => {
  const output = { status: 200, headers: [], body: Buffer.from('large') };
  const followUp = () => Promise.reject(new HotfnError('too_large', 'no memory'));
  const attempt = (record) => (
    Object.assign(record, { started_at: 1, status_code: 200 }),
    { output }
  );
  const deliver = world({ retries: 1, on_success: 'f' }, attempt, { followUp });
  expect([await deliver(), await deliver()]).toEqual(['pending', 'failed']);
});

test.each([
  ['an HTTP step, at its timeout', { workflow: { do: [] }, image: undefined }, 30_000],
  ['any other call, at --max-blocked', {}, DAY_MS],
])('a runtime that cannot be built fails %s', async (_, fields, limitMs) => {
  jest.useFakeTimers();
  const deliver = world(fields, () => ({ error: NO_RUNTIME }), { step: 'workflow' in fields });
  expect(await deliver()).toBe('pending');
  jest.advanceTimersByTime(limitMs - 1);
  expect(await deliver()).toBe('pending');
  jest.advanceTimersByTime(1);
  expect(await deliver()).toBe('failed');
});

test('a call waits for as long as the engine is away', async () => {
  jest.useFakeTimers();
  const deliver = world({}, () => ({
    error: new HotfnError('unavailable', 'cannot reach Docker'),
  }));
  await deliver();
  jest.advanceTimersByTime(2 * DAY_MS);
  expect(await deliver()).toBe('pending');
});
