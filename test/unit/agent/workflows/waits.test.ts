// What a run says of itself: what it waits for, which item a step is in, and where a cut value is whole.
import { noteOn, describeRecord } from '../../../../cli/calls/record-text';
import { begin, TestRun } from '../../../support/workflow-run';

const approval = (type: string) =>
  `{ with: { type: ${type} }, correlate: { order: { from: .subject, expect: '\${ .id }' } } }`;
const APPROVALS = `
  - approvals:
      listen: { to: { all: [${approval('finance')}, ${approval('legal')}] } }
      timeout: { after: { hours: 2 } }`;
const event = (type: string, subject = '7') => ({ source: 'test', type, subject });
const stepsOf = (run: TestRun, name: string) =>
  run.last.steps.filter(({ task }) => task.endsWith(name)).map(({ doc }) => JSON.parse(doc));

// These tests read the steps of the last turn, so a slow machine must not split a turn in two.
beforeAll(() => jest.spyOn(performance, 'now').mockReturnValue(0));

test('a listen says which events have come, and when it times out', async () => {
  const run = await begin(APPROVALS, { id: 7 });
  const deadline = new Date(Date.now() + 7_200_000).toISOString();
  await run.send(event('finance'), event('legal', '8'));
  const events = [
    { with: { type: 'finance' }, correlations: { order: '7' }, arrived: true },
    { with: { type: 'legal' }, correlations: { order: '7' }, arrived: false },
  ];
  const wait = { events, needs: 'all', taken: 1, deadline };
  expect(run.last.waiting).toEqual({ steps: [{ name: 'approvals', ...wait }], total: 1 });
  expect(stepsOf(run, 'approvals')[0].wait).toEqual(wait);

  const record: any = { status: 'running', waiting: run.last.waiting };
  expect(noteOn(record, Date.now() + 5000)).toBe(
    'approvals waits for legal (order = 7), and times out in 2 h',
  );
  expect(describeRecord(record).split('\n')).toEqual([
    'status  waiting',
    '',
    `approvals waits for legal (order = 7), and times out at ${deadline}`,
    '  finance (order = 7) has come',
    '  legal (order = 7) has not come',
  ]);

  await run.sleep();
  expect([run.status, run.last.waiting]).toEqual(['failed', undefined]);
  expect(stepsOf(run, 'approvals')[0].wait.events).toEqual(events);
});

test('a run waits only while none of its steps is at work', async () => {
  const run = await begin(`
    - both:
        fork: { branches: [{ work: { call: f } }, { pause: { wait: { hours: 1 } } }] }`);
  expect(run.last.waiting).toBeUndefined();
  await run.answer();
  const until = new Date(Date.now() + 3_600_000).toISOString();
  expect(run.last.waiting).toEqual({ steps: [{ name: 'pause', until }], total: 1 });
});

test('a correlation shows no secret, and a wide map only its first waits', async () => {
  const run = new TestRun(`
    - each:
        for: { in: '[range(20)]' }
        metadata: { concurrency: 20 }
        do: [{ one: { listen: { to: { one: ${approval('paid')} } } } }]`);
  const body = Buffer.from('{"id":"a-long-secret"}');
  await run.turn({ request: { body, isJson: true }, hidden: ['a-long-secret'] });
  const { steps, total } = run.last.waiting;
  expect([steps.length, total, steps[4].items]).toEqual([5, 20, [4]]);
  expect(JSON.stringify([steps, run.last.steps])).not.toContain('a-long-secret');
});

test('a step in a try, in a fork, in two loops has the item of each loop', async () => {
  const run = await begin(`
    - outer:
        for: { in: '[0, 1]' }
        metadata: { concurrency: 2 }
        do:
          - inner:
              for: { in: '[0, 1]' }
              metadata: { concurrency: 2 }
              do:
                - both:
                    fork:
                      branches:
                        - other: { set: { a: 1 } }
                        - guarded: { try: [{ work: { call: f } }], catch: {} }`);
  const items = stepsOf(run, 'work').map((step) => step.items.join('.'));
  expect(items.sort()).toEqual(['0.0', '0.1', '1.0', '1.1']);
});

test('a cut value names the call whose record has all of it', async () => {
  const run = await begin(
    `[{ made: { set: { copy: '\${ .text }' } } }, { work: { call: f } }, { pause: { wait: { hours: 1 } } }]`,
    { text: 'x'.repeat(2000) },
  );
  const [{ id }] = run.out;
  expect(stepsOf(run, 'made')[0].input).toMatchObject({ bytes: 2011, call_id: 'run' });
  expect(stepsOf(run, 'work')[0].input.call_id).toBe(id);
  await run.answer();
  expect(stepsOf(run, 'pause')[0].input.call_id).toBe(id);
});
