import type { TestAgent } from './agent';
import { eventually, type Options } from './http';

let serial = 0;

/** Deploys a workflow to the app `test`, with a trigger. `document` may be just its list of tasks. */
export async function deployWorkflow(
  agent: TestAgent,
  document: object,
  keys: Record<string, any> = {},
) {
  const { name = `flow${++serial}`, triggers = [], ...rest } = keys;
  const workflow = Array.isArray(document) ? { do: document } : document;
  const main = { name: 'main', type: 'http', source: `/${name}` };
  await agent.app();
  const body = { workflow, triggers: [main, ...triggers], ...rest };
  const { fn } = await agent.ok('PUT', `/v2/deploy/apps/test/fns/${name}`, body);
  const path = `/t/test/${name}`;
  return {
    ...fn,
    path,
    /** Waits for the run. */
    async run(input: unknown = {}, options?: Options) {
      const answer = await agent.call(path, { body: input, ...options });
      return { ...answer, id: answer.headers['fn-call-id'] as string };
    },
    /** Queues a run, and returns its id. */
    async start(input: unknown = {}, on = agent) {
      const { status, text, json } = await on.call(path, {
        body: input,
        headers: { 'Fn-Invoke-Type': 'detached' },
      });
      if (status !== 202) throw new Error(`the run was refused with ${status}: ${text}`);
      return json.call_id as string;
    },
  };
}

/** Resolves with a run's step of this name, once it has one in this state. */
export function stepOf(agent: TestAgent, runId: string, name: string, status = 'running') {
  return eventually(async () => {
    const { steps } = await agent.ok('GET', `/v2/calls/${runId}/steps`);
    expect(steps).toContainEqual(expect.objectContaining({ name, status }));
    return steps.find((step) => step.name === name && step.status === status);
  });
}

/** A task that waits for the event `approved` whose subject is the input's `id`. */
export const APPROVAL = {
  listen: {
    to: {
      one: {
        with: { type: 'approved' },
        correlate: { id: { from: '.subject', expect: '${ .id }' } },
      },
    },
  },
};

/** Sends each of the input's `items` through a function that echoes, and adds them up. */
export const mapAndSum = (echo: string, concurrency: number) => [
  {
    each: {
      for: { in: '.items' },
      metadata: { concurrency },
      do: [{ one: { call: echo, with: { n: '${ $item }' } } }],
    },
  },
  { total: { call: echo, with: { sum: '${ map(.n) | add }', order: '${ map(.n) }' } } },
];
