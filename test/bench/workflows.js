// What a workflow adds to its steps' calls, and what its waiting runs cost the others.
const { compare, interleave, load, report, timeCall } = require('./measure');
const { until } = require('./servers');

const STEPS = 100;
const WAITING_RUNS = 100_000;
const DETACHED = { status: 202, holds: 'call_id', header: ['Fn-Invoke-Type', 'detached'] };

const workflowOn = (agent, tasks) =>
  agent.fn({ image: undefined, workflow: { do: tasks }, timeout: 300 });

/** The sum of a gauge over all functions. */
async function gauge({ url }, name) {
  const lines = (await (await fetch(`${url}/metrics`)).text()).split('\n');
  const own = lines.filter((line) => line.startsWith(`${name}{`));
  return own.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}

const queueToEmpty = (agent) =>
  until(async () => (await gauge(agent, 'hotfn_queue_depth')) === 0, 'the queue to empty');

exports.workflows = async ({ method, start }) => {
  const agent = await start();
  const hello = await agent.fn();
  const step = { call: hello.url.split('/').at(-1), with: { name: 'a' } };

  const line = async (steps) => {
    const tasks = Array.from({ length: steps }, (_, at) => ({ [`step${at}`]: step }));
    return { name: `${steps} step(s)`, steps, url: (await workflowOn(agent, tasks)).url };
  };
  const lines = [await line(1), await line(STEPS)];
  const timeLine = async ({ url, steps }) => {
    const { ms, errors } = await timeCall(url);
    return { ms, each: ms / steps, errors };
  };
  await interleave(lines, 1, timeLine);
  const timed = await interleave(lines, method.rounds, timeLine);
  report('Steps in a line', timed, { ms: 'ms', each: 'ms a step, with its call' }, false);

  const map = async (items, concurrency) => {
    const { url } = await workflowOn(agent, [
      { each: { for: { in: `[range(${items})]` }, metadata: { concurrency }, do: [{ step }] } },
      { count: { set: { items: '${ length }' } } },
    ]);
    const measure = async () => {
      const { ms, errors } = await timeCall(url, { holds: `{"items":${items}}` });
      return { ms, rate: (items * 1000) / ms, errors };
    };
    return { name: `a map of ${items}, ${concurrency} at once`, measure };
  };
  const queue = {
    name: 'the queue alone, 16 connections',
    async measure() {
      const began = performance.now();
      const options = { connections: 16, seconds: method.seconds, ...DETACHED };
      const { calls, errors } = await load(`${agent.url}/invoke/${hello.id}`, options);
      await queueToEmpty(agent);
      return { ms: NaN, rate: (calls * 1000) / (performance.now() - began), errors };
    },
  };
  const sides = [queue, await map(1000, 500), await map(10_000, 500), await map(10_000, 64)];
  await interleave(sides.slice(0, 2), 1, ({ measure }) => measure());
  const rates = await interleave(sides, method.rounds, ({ measure }) => measure());
  report('Maps', rates, { rate: 'calls/s', ms: 'ms' }, false);
};

exports.waiting = async ({ method, start }) => {
  const [agent, empty] = [await start('--max-queued', '200000'), await start()];
  const correlate = { run: { from: '.subject', expect: '${ $workflow.id }' } };
  const { id } = await workflowOn(agent, [
    {
      approval: {
        listen: { to: { one: { with: { type: 'approved' }, correlate } } },
        timeout: { after: { days: 30 } },
      },
    },
  ]);
  let runs = 0;
  while (runs < WAITING_RUNS) {
    const options = { connections: 16, seconds: 2, ...DETACHED };
    const { calls, errors } = await load(`${agent.url}/invoke/${id}`, options);
    runs += calls - errors;
    await queueToEmpty(agent);
  }
  // Runs take their first turn in order, so the others are listening once this one is.
  const last = await fetch(`${agent.url}/invoke/${id}`, {
    method: 'POST',
    headers: [DETACHED.header],
  });
  const subject = (await last.json()).call_id;
  const stepsOfLast = async () => (await agent.api('GET', `/v2/calls/${subject}/steps`)).total;
  await until(stepsOfLast, 'the runs to listen');

  const sides = [
    { ...(await agent.fn()), name: `${runs} waiting runs` },
    { ...(await empty.fn()), name: 'none' },
  ];
  for (const connections of [1, 16]) {
    report(
      `Hot calls, ${connections} connection(s)`,
      await compare(sides, method, { connections }),
    );
  }
  const began = performance.now();
  await agent.api('POST', `/v2/apps/${agent.appId()}/events`, {
    type: 'approved',
    source: 'bench',
    subject,
  });
  await until(
    async () => (await agent.api('GET', `/v2/calls/${subject}`)).status === 'success',
    'the run to end',
  );
  const samples = [
    { ms: performance.now() - began, mb: agent.residentMb(), other: empty.residentMb() },
  ];
  const columns = {
    ms: 'ms from an event to its run’s end',
    mb: 'resident MB',
    other: 'and without runs',
  };
  report('Waiting runs', [{ name: sides[0].name, samples }], columns);
};
