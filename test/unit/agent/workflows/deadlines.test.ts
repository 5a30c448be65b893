// A run that reads its messages late, as after an outage, goes by when each of them arrived.
import { parse } from 'yaml';
import { takeTurn } from '../../../../agent/workflows/engine/turn';
import { begin, type TestRun } from '../../../support/workflow-run';

const LIMIT = 'timeout: {after: PT25S}';
const LISTEN = 'listen: {to: {one: {with: {type: ok}}}}';
const HEARD = 'z: {set: "${ {won: .} }"}';

/** Moves the clock while the run under test takes no turn. */
const pass = async (seconds: number) => (await begin(`[a: {wait: PT${seconds}S}]`)).sleep();

const event = (sentAt: number, type = 'ok') => ({
  head: { kind: 'event' },
  body: Buffer.from(JSON.stringify({ type, data: 1 })),
  sentAt,
});
const outcome = (run: TestRun, sentAt: number) => ({
  head: { kind: 'outcome', call_id: run.out[0].id, status: 'success', retry_count: 0 },
  body: Buffer.from('[1]'),
  sentAt,
});

/** Takes a single turn, where `turn` goes on until the run has to wait. */
async function oneTurn(run: TestRun, text: string, given: object = {}) {
  const json = JSON.stringify(parse(text));
  const input = {
    ...{ document: { key: json, json }, state: run.last.state, expressionMs: 5000 },
    ...{ messages: [], rows: [], hidden: [], secrets: {} },
    ...given,
  };
  run.last = (await takeTurn(input as never)) as never;
  return run;
}

/** The run's message arrives after `seconds`, and the agent is down until 38 s. */
async function afterOutage(text: string, seconds: number) {
  const run = await begin(text);
  const sentAt = Date.now() + seconds * 1000;
  await pass(38);
  return run.turn({}, [run.out.length > 0 ? outcome(run, sentAt) : event(sentAt)]);
}

describe.each([
  ['an event', LISTEN],
  ['a step’s result', 'call: f'],
])('%s', (_, task) => {
  describe.each([
    ['its own task', `[a: {${task}, ${LIMIT}}, ${HEARD}]`],
    ['the workflow', `{${LIMIT}, do: [a: {do: [b: {${task}}]}, ${HEARD}]}`],
    ['a loop', `[a: {for: {in: "[1]"}, ${LIMIT}, do: [b: {${task}}]}, ${HEARD}]`],
    [
      'an attempt',
      `[a: {try: [b: {${task}}, ${HEARD}], catch: {retry: {limit: {attempt: {count: 0, duration: PT25S}}}}}]`,
    ],
    [
      'a race',
      `[a: {fork: {compete: true, branches: [b: {do: [c: {${task}}, ${HEARD}]}, d: {do: [e: {wait: PT25S}, g: {raise: {error: {type: t, status: 408}}}]}]}}]`,
    ],
  ])('against the deadline of %s', (_, text) => {
    test('wins if it came in time', async () => {
      expect((await afterOutage(text, 4)).result).toEqual({ won: [1] });
    });

    test('loses if it came late', async () => {
      expect((await afterOutage(text, 30)).result).toMatchObject({ status: 408 });
    });
  });
});

test('a timer waits for the messages that did not fit into this turn', async () => {
  const text = `{do: [a: {${LISTEN}, ${LIMIT}}]}`;
  const run = await begin(text);
  const sentAt = Date.now() + 4000;
  await pass(38);
  await oneTurn(run, text, { readUntil: sentAt, messages: [event(sentAt, 'other')] });
  expect((await run.turn({}, [event(sentAt)])).result).toEqual([1]);
});

test('the work that follows from a message may take several turns', async () => {
  const many = 'b: {for: {in: "[range(40)]"}, do: [c: {set: "${ \\"x\\" * 1000000 }"}]}';
  const run = await afterOutage(`{${LIMIT}, do: [a: {${LISTEN}}, ${many}, d: {set: {n: 2}}]}`, 4);
  expect(run.result).toEqual({ n: 2 });
});

test('a run that has to wait again is then timed out', async () => {
  const run = await afterOutage(`{${LIMIT}, do: [a: {${LISTEN}}, b: {call: f}]}`, 4);
  expect([run.result.status, run.out]).toEqual([408, []]);
});

test('a run that keeps working is timed out once it has had the time that was left', async () => {
  const text = `{${LIMIT}, do: [a: {${LISTEN}}, b: {set: {}, then: b}]}`;
  const run = await begin(text);
  const sentAt = Date.now() + 4000;
  await pass(38);
  await oneTurn(run, text, { messages: [event(sentAt)] });
  await pass(20);
  expect((await oneTurn(run, text)).status).toBe('running');
  await pass(2);
  expect((await oneTurn(run, text)).result.status).toBe(408);
});

test('a wait that ended before its timeout does not time out', async () => {
  const run = await begin(`[a: {wait: PT4S, ${LIMIT}}]`);
  await pass(38);
  expect((await run.turn()).status).toBe('success');
});

test('with `keep_events`, a `listen` that is reached late still gets its earlier events', async () => {
  const text = `{${LIMIT}, do: [a: {call: f}, b: {${LISTEN}}]}`;
  const run = await begin(text);
  const sentAt = Date.now() + 4000;
  await pass(38);
  await oneTurn(run, text, { keepsEvents: true, messages: [outcome(run, sentAt)] });
  expect([run.status, run.last.wantsKeptEvents]).toEqual(['running', true]);
  expect((await run.turn({ keepsEvents: true }, [event(sentAt - 1)])).result).toEqual([1]);
});
