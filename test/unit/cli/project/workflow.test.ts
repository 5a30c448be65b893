import { loadFunction } from '../../../../cli/project/func-file';
import { folder } from '../folders';

const HEAD = 'name: flow\nruntime: workflow\n';

async function check(files: Record<string, string>) {
  const fn = loadFunction(folder(files));
  await fn.workflowFile.checkExpressions();
  return fn;
}

test('a workflow is written in func.yml or in a file of its own, and is not taken for a file of 2018', async () => {
  const inline = await check({
    'func.yml': `${HEAD}keep_events: true\nworkflow: { do: [a: { call: b }] }`,
  });
  const apart = await check({
    'func.yml': `${HEAD}workflow: flow.yaml`,
    'flow.yaml': 'do: [a: { call: b }]',
  });
  expect([inline.keep_events, apart.keep_events]).toEqual([true, undefined]);
  for (const fn of [inline, apart]) {
    expect(fn).toMatchObject({
      workflow: { do: [{ a: { call: 'b' } }] },
      format: 'http-stream',
      triggers: [],
    });
    expect(fn.workflowFile.calls).toMatchObject([{ name: 'b' }]);
  }
});

test.each([
  ['run: { shell: { command: ls } }', 'do[1].b.run: hotfn does not run `run` tasks'],
  ['call: grpc', 'do[1].b.call: hotfn does not run gRPC calls'],
  ['call: asyncapi', 'do[1].b.call: hotfn does not run AsyncAPI calls'],
  ['call: openapi', 'do[1].b.call: hotfn does not run OpenAPI calls'],
  ['{ set: {}, then: c }', 'do[1].b.then: this list has no task named c'],
  ['set: { n: "${ .a | }" }', 'do[1].b.set.n: is not a valid jq expression'],
  ['set: { n: "${ $item }" }', 'do[1].b.set.n: is not a valid jq expression: $item is not defined'],
  [
    'set: { n: "${ $secrets.KEY }" }',
    'do[1].b.set.n: the secret KEY must be listed in `use.secrets`',
  ],
  ['wait: 5s', 'do[1].b.wait: must be like PT30S'],
  ['{ set: {}, retries: 1 }', 'do[1].b.retries: is not a key here'],
  [
    '{ set: {}, metadata: { concurrency: 2 } }',
    'do[1].b.metadata.concurrency: applies only to a `for` task',
  ],
])('%s is refused with its file and line', async (task, message) => {
  const text = `do:\n  - a: { set: {} }\n  - b:\n      ${task}\n`;
  await expect(
    check({ 'func.yml': `${HEAD}workflow: flow.yaml`, 'flow.yaml': text }),
  ).rejects.toThrow(`flow.yaml:4: ${message}`);
});

test.each([
  [HEAD, 'func.yml:2: runtime: needs the key `workflow`'],
  ['runtime: node\nworkflow: {}', 'func.yml:2: workflow: needs `runtime: workflow`'],
  ['runtime: node\nkeep_events: true', 'func.yml:2: keep_events: needs `runtime: workflow`'],
  [`${HEAD}workflow: gone.yaml`, 'func.yml:3: workflow: there is no file'],
  [`${HEAD}workflow: {}\nretries: 2`, 'func.yml:4: retries: does not apply to a workflow'],
])('%j is refused', (text, message) =>
  expect(check({ 'func.yml': text })).rejects.toThrow(message),
);
