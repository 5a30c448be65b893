import type { TestAgent } from './agent';
import { eventually } from './http';

/** Deploys and watches functions that run test/fixtures/probe/app.js, in one app of an agent. */
export function appOn(agent: TestAgent, app = 'test') {
  const fields = (name: string, { config = {}, format = 'port', ...keys }: any = {}) => ({
    image: agent.probeImage(),
    format,
    config: { PROBE: 'app', ...config },
    triggers: format === 'port' ? [{ name, type: 'http', source: `/${name}/*` }] : [],
    ...keys,
  });
  const attempt = (name: string, keys = {}) =>
    agent.api('PUT', `/v2/deploy/apps/${app}/fns/${name}`, fields(name, keys));
  const deploy = async (name: string, keys = {}) =>
    (await agent.ok('PUT', `/v2/deploy/apps/${app}/fns/${name}`, fields(name, keys))).fn;
  const status = async (name: string) =>
    (await agent.ok('GET', '/v2/status')).functions.find(
      (one) => one.name === name && one.app_name === app,
    );
  const lines = async ({ id }: { id: string }): Promise<string[]> =>
    (await agent.ok('GET', `/v2/fns/${id}/logs?tail=5000`)).items.map(({ line }) => line);
  return {
    fields,
    attempt,
    deploy,
    status,
    lines,
    get: (path: string, options?: object) => agent.call(`/t/${app}${path}`, options),
    logged: (fn: { id: string }, pattern: RegExp) =>
      eventually(async () => expect((await lines(fn)).join('\n')).toMatch(pattern)),
    /** Resolves with a worker's instances once `count` of them run. */
    running: (name: string, count: number) =>
      eventually(async () => {
        const { instances } = (await status(name)).worker;
        expect(instances.map(({ state }) => state)).toEqual(Array(count).fill('running'));
        return instances;
      }),
  };
}

export type TestApp = ReturnType<typeof appOn>;

/** Fails unless the lines that app.js wrote to `writers` show one container at a time. */
export function expectOneWriterAtATime(writers: string) {
  const events = writers.trim().split('\n');
  const starts = events.filter((event) => event.startsWith('start'));
  const inTurn = starts.flatMap((start) => [start, start.replace('start', 'end')]);
  expect(events).toEqual(inTurn.slice(0, events.length));
}
