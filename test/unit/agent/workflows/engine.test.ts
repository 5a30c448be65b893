import fc from 'fast-check';
import { begin } from '../../../support/workflow-run';

test.each([
  ['`if` skips a task', '[a: {if: .n > 1, set: {n: 0}}, b: {set: "${ .n + 1 }"}]', 2],
  [
    '`exit` leaves one list',
    '[a: {do: [b: {set: {n: 5}, then: exit}, c: {set: {n: 6}}]}, d: {set: "${ .n * 2 }"}]',
    10,
  ],
  ['`end` leaves them all', '[a: {do: [b: {set: {n: 5}, then: end}]}, d: {set: {n: 6}}]', { n: 5 }],
  [
    '`then` can go back',
    '[up: {set: {n: "${ .n * 2 }"}}, more: {switch: [yes: {when: .n < 20, then: up}]}]',
    { n: 32 },
  ],
  [
    'a loop carries its output, `while` it may',
    '[a: {for: {in: "[2,3,4]"}, while: .n < 5, do: [b: {set: {n: "${ .n * $item }"}}]}]',
    { n: 6 },
  ],
  [
    'a map gives each item the input',
    '[a: {for: {in: "[2,3]", at: i}, metadata: {concurrency: 1}, do: [b: {set: "${ .n + $item + $i }"}]}]',
    [3, 5],
  ],
  [
    'a map of nothing',
    '[a: {for: {in: "[]"}, metadata: {concurrency: 4}, do: [b: {call: f}]}]',
    [],
  ],
  [
    '`export` sets the context',
    '[a: {set: {m: 7}, export: {as: "{kept: .m}"}}, b: {set: "${ [$context.kept, $workflow.input.n, $task.name] }"}]',
    [7, 1, 'b'],
  ],
  [
    'the workflow’s own `input` and `output`',
    '{input: {from: .n}, output: {as: "{out: .}"}, do: [a: {set: "${ . + 1 }"}]}',
    { out: 2 },
  ],
  [
    'a task from `use.functions`',
    '{use: {functions: {twice: {set: "${ .x * 2 }"}}}, do: [a: {call: twice, with: {x: 4}}]}',
    8,
  ],
  [
    '`catch` sees an error from `use.errors`',
    '{use: {errors: {no: {type: t, status: 422, detail: "${ .n | tostring }"}}}, do: [a: {try: [b: {raise: {error: "no"}}], catch: {as: e, do: [c: {set: "${ [$e.status, $e.detail] }"}]}}]}',
    [422, '1'],
  ],
])('%s', async (_, text, output) => {
  const run = await begin(text, { n: 1 });
  expect([run.status, run.result]).toEqual(['success', output]);
});

test.each([
  ['[a: {set: "${ .n.deep }"}]', 400, 'the expression `.n.deep` failed'],
  ['[a: {for: {in: .n}, do: [b: {set: {}}]}]', 400, 'must give a list'],
  ['[a: {call: g}]', 500, 'the app has no function g'],
  [
    '[a: {set: {}, input: {schema: {document: {required: [id]}}}}]',
    400,
    'the input does not match its schema',
  ],
  [
    '[a: {for: {in: "[range(100001)]"}, do: [b: {call: f}]}]',
    500,
    'more than the limit of 100000 steps',
  ],
  [
    '[a: {try: [b: {set: {}, then: b}], catch: {}}]',
    500,
    'the limit of 100000 steps; is this a cycle?',
  ],
  [
    '[a: {for: {in: "[range(99)]"}, metadata: {concurrency: 99}, do: [b: {for: {in: [' +
      Array(99).fill(0) +
      ']}, metadata: {concurrency: 99}, do: [c: {wait: P1D}]}]}]',
    500,
    '5000 steps under way',
  ],
])('%.70s faults', async (text, status, detail) => {
  const run = await begin(text, { n: 1 });
  expect([run.status, run.result]).toMatchObject([
    'failed',
    { status, detail: expect.stringContaining(detail) },
  ]);
});

test('a map keeps to its concurrency and its order, however its calls end', () =>
  fc.assert(
    fc.asyncProperty(
      fc.integer({ min: 1, max: 12 }),
      fc.array(fc.nat(), { maxLength: 40 }),
      async (concurrency, picks) => {
        // Large enough that values and outputs go to rows of their own.
        const items = picks.map((pick, at) => `${at}`.repeat(pick % 3000) || 'none');
        const run = await begin(
          `[a: {for: {in: .}, metadata: {concurrency: ${concurrency}}, do: [b: {call: f, with: "\${ $item }"}]}]`,
          items,
        );
        for (const [done, pick] of picks.entries()) {
          expect(run.out).toHaveLength(Math.min(concurrency, picks.length - done));
          await run.answer(pick % run.out.length);
        }
        expect([run.result, run.rows.size]).toEqual([items, 0]);
      },
    ),
    { seed: 1, numRuns: 30 },
  ));

test('a fork joins in the order of its branches, and a race cancels those that lose', async () => {
  const fork = (compete: boolean) =>
    begin(
      `[a: {fork: {compete: ${compete}, branches: [x: {call: f, with: 1}, y: {call: f, with: 2}]}}]`,
    );
  expect((await (await (await fork(false)).answer(1)).answer()).result).toEqual([1, 2]);
  const race = await (await fork(true)).answer(1);
  expect([race.result, race.cancelled]).toEqual([2, [race.out[0].id]]);
});

test('a retry policy backs off, and then lets the error through', async () => {
  const retry = '{delay: PT1S, backoff: {exponential: {}}, limit: {attempt: {count: 3}}}';
  const run = await begin(
    `[a: {try: [b: {call: f}], catch: {errors: {with: {status: 503}}, retry: ${retry}}}]`,
  );
  const pauses = [];
  while ((await run.answer(0, 503)).status === 'running') pauses.push(await run.sleep());
  expect([pauses, run.result]).toMatchObject([
    [1000, 2000, 4000],
    { status: 503, instance: '/do/0/a/try/0/b' },
  ]);
});

test('a timeout cancels what it cuts short, and can be caught', async () => {
  const run = await begin(
    '[a: {try: [b: {call: f, timeout: {after: {minutes: 5}}}], catch: {do: [c: {set: "${ $error.status }"}]}}]',
  );
  expect([await run.sleep(), run.result, run.cancelled]).toEqual([300_000, 408, [run.out[0].id]]);
});

test('a step waits for room in a full queue', async () => {
  const run = await begin('[a: {wait: PT1S}, b: {call: f}]');
  run.isFull = true;
  await run.sleep();
  expect(run.out).toEqual([]);
  run.isFull = false;
  await run.sleep();
  expect(run.out).toHaveLength(1);
});

test('a resumed map repeats only the call that failed, under its id', async () => {
  const run = await begin(
    '[a: {for: {in: "[1,2,3,4]"}, metadata: {concurrency: 3}, do: [b: {call: f, with: "${ $item }"}]}]',
  );
  await run.answer();
  const failed = run.out[0];
  await run.answer(0, 500);
  expect([run.status, run.cancelled, run.out.length]).toEqual(['failed', [], 2]);
  await run.turn();
  expect(run.out.slice(2)).toEqual([{ ...failed, isRepeat: true }]);
  while (run.out.length > 0) await run.answer();
  expect(run.result).toEqual([1, 2, 3, 4]);
});

describe('listen', () => {
  const event = (type: string, data: unknown, subject = 's') => ({ type, data, subject });

  test('`all` takes one of each, with the same value of a correlation', async () => {
    const filter = (type: string) => `{with: {type: ${type}}, correlate: {who: {from: .subject}}}`;
    const run = await begin(`[a: {listen: {to: {all: [${filter('x')}, ${filter('y')}]}}}]`);
    await run.send(event('y', 1), event('y', 2), event('x', 3, 'another'));
    expect(run.status).toBe('running');
    expect((await run.send(event('x', 4))).result).toEqual([1, 4]);
    expect(run.last.listeners).toEqual([]);
  });

  test('`any` goes on `until`, and runs `foreach` for each event', async () => {
    const to =
      '{any: [{with: {type: "x|y", data: "${ . > 1 }"}}], until: {one: {with: {type: stop}}}}';
    const run = await begin(
      `[a: {listen: {to: ${to}}, foreach: {do: [b: {set: "\${ $item * 10 }"}]}}]`,
    );
    await run.send(
      event('x', 1),
      event('x', 2),
      event('xy', 9),
      event('y', 3),
      event('stop', 0),
      event('x', 5),
    );
    expect(run.result).toEqual([20, 30]);
  });
});
