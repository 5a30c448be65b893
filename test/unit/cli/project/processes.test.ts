import { readSource } from '../../../../cli/build/source/source';
import { draftRequest } from '../../../../cli/deploy/request';
import { loadFunction } from '../../../../cli/project/func-file';
import { withAppInHosts } from '../../../../cli/project/hosts';
import { folder } from '../folders';

type Files = Record<string, string>;

const load = (yaml: string, files: Files = {}) =>
  loadFunction(folder({ 'func.yml': yaml, ...files }));

async function requestsOf(yaml: string, files?: Files) {
  const deliver = jest.fn().mockResolvedValue('built:1');
  const draft = await draftRequest(withAppInHosts(load(yaml, files), 'My_Shop'), readSource);
  return { requests: await draft.complete(deliver), deliver };
}

test('processes share one build, and each has its own command and keys', async () => {
  const scripts = { start: 'node web.js', mail: 'tsx mail.ts', migrate: 'tsx migrate.ts' };
  const { requests, deliver } = await requestsOf(
    `runtime: node
format: port
memory: 256
config: { A: a, B: b }
release: npm run migrate
processes:
  web:
    triggers: [{ name: web, type: http, source: /*, host: "web.{app}.localhost" }]
  mail: { format: worker, entrypoint: npm run mail, config: { B: c } }
  admin: { entrypoint: node /function/web.js $PORT, memory: 64 }
  spare:
`,
    { 'package.json': JSON.stringify({ scripts }), 'mail.ts': '', 'migrate.ts': '' },
  );
  expect(requests).toMatchObject([
    {
      image: 'built:1',
      entrypoint: ['node', 'web.js'],
      triggers: [{ host: 'web.my-shop.localhost' }],
    },
    {
      format: 'worker',
      entrypoint: ['node', '--enable-source-maps', 'mail.ts.cjs'],
      memory: 256,
      config: { A: 'a', B: 'c' },
      triggers: [],
    },
    { memory: 64, entrypoint: ['/bin/sh', '-c', expect.stringContaining('"$PORT"')] },
    { image: 'built:1', entrypoint: ['node', 'web.js'] },
  ]);
  expect(requests.map(({ release }) => release)).toEqual([
    expect.stringContaining('exec node --enable-source-maps migrate.ts.cjs'),
    ...Array(3).fill(undefined),
  ]);
  expect(deliver).toHaveBeenCalledTimes(1);
  expect([...deliver.mock.calls[0][0].code.keys()]).toEqual(
    expect.arrayContaining(['mail.ts.cjs', 'migrate.ts.cjs']),
  );
});

test("with a Dockerfile, only a process that has a command replaces the image's", async () => {
  const yaml = 'processes:\n  a:\n  b: { cmd: work now }';
  const { requests } = await requestsOf(yaml, { Dockerfile: 'FROM scratch' });
  expect(requests.map(({ entrypoint, cmd }) => [entrypoint, cmd])).toEqual([
    [undefined, undefined],
    [undefined, ['work', 'now']],
  ]);
});

test.each([
  ['processes: {}', ':1: processes: must name at least one'],
  ['processes:\n  a b:', ':2: processes.a b: must be a name of up to 64'],
  ['processes:\n  a:\n    runtime: node', ':3: processes.a.runtime: is the same for all'],
  ['processes:\n  a:\n    memory: lots', ':3: processes.a.memory: must be a number'],
  ['path: /a\nprocesses:\n  a:', ':1: path: belongs under one of the `processes`'],
  ['release: a\nprocesses:\n  a: { release: b }', ':3: processes.a.release: the first process'],
  ['concurrency: 2\nprocesses:\n  a: { format: job }', ':1: concurrency: in the process a, the'],
  ['runtime: static\nprocesses:\n  a:', ':2: processes: do not apply'],
])('%j is refused', (yaml, message) => expect(() => load(yaml)).toThrow(message));
