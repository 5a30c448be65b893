// The finer points of the Serverless Workflow DSL: catch conditions, secrets, exports and HTTP requests.
import { Jq, WorkflowCheck } from '../../../../common/workflows';
import { begin, TestRun } from '../../../support/workflow-run';

const ERRORS = 'https://serverlessworkflow.io/spec/1.0.0/errors/';
const SITE = 'http://127.0.0.1:1';

const start = (document: object, input: unknown = {}) => begin(JSON.stringify(document), input);
const failing = (clause: object) => [
  { a: { try: [{ b: { raise: { error: { type: 't', status: 503 } } } }], catch: clause } },
];

describe('a catch condition', () => {
  test.each([
    ['.status == 503', {}, true],
    ['.status == 500', {}, false],
    ['.status == 503 and .title == null', { status: 'paid', title: 'order' }, true],
    ['.status as $code | [502, 503] | index($code)', [1], true],
    ['.status == 503', 'text', true],
    ['.["status"] == 503', null, true],
    ['$error.status == 503 and $input.status == "paid"', { status: 'paid' }, true],
    // These read the input through `.`, as released workflows may.
    ['.mayFail and $error.status == 503', { mayFail: true }, true],
    ['. == null', null, true],
    ['.mayFail', { mayFail: false }, false],
    ['length == 2 and $error.status == 503', [1, 2], true],
  ])('%s, with the input %j', async (condition, input, holds) => {
    const when = await start(failing({ when: condition }), input);
    const except = await start(failing({ exceptWhen: condition }), input);
    expect([when.status, except.status]).toEqual(
      holds ? ['success', 'failed'] : ['failed', 'success'],
    );
  });

  test('of a retry policy reads the error too', async () => {
    const retry = (when: string) => start(failing({ retry: { when, delay: 'PT1S' } }));
    expect((await retry('.status == 503')).status).toBe('running');
    expect((await retry('.status == 500')).status).toBe('failed');
  });
});

describe('a retry with no delay', () => {
  async function pausesOf(retry: object, attempts: number) {
    const run = await start([{ a: { try: [{ b: { call: 'f' } }], catch: { retry } } }]);
    const pauses = [];
    while (pauses.length < attempts) {
      await run.answer(0, 503);
      pauses.push(run.out.length > 0 ? 0 : await run.sleep());
    }
    return pauses;
  }

  test.each([{}, { delay: 'PT0S', backoff: { linear: {} } }, { limit: { duration: 'P1D' } }])(
    'and no count slows down to once a second: %j',
    async (retry) => {
      const pauses = [1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1000, 1000];
      expect(await pausesOf(retry, 12)).toEqual(pauses);
    },
  );

  test('but a count is immediate, and a short delay is kept', async () => {
    expect(await pausesOf({ limit: { attempt: { count: 12 } } }, 12)).toEqual(Array(12).fill(0));
    expect(await pausesOf({ delay: { milliseconds: 5 } }, 12)).toEqual(Array(12).fill(5));
  });
});

describe('secrets', () => {
  const secrets = { TOKEN: 'tok-123', LOGIN: 'ann:hunter2' };
  async function withSecrets(task: object, input: unknown = { name: 'GONE' }) {
    const document = { use: { secrets: ['TOKEN', 'LOGIN', 'GONE'] }, do: [{ a: task }] };
    expect(await new WorkflowCheck(document).withExpressions(new Jq())).toEqual([]);
    const request = { body: Buffer.from(JSON.stringify(input)), isJson: true };
    return new TestRun(JSON.stringify(document), secrets).turn({ request });
  }
  const call = (authentication?: object, rest = {}) => ({
    call: 'http',
    with: { method: 'get', endpoint: { uri: SITE, authentication }, ...rest },
  });

  test.each([
    { set: '${ $secrets.GONE }' },
    { set: '${ $secrets.GONE.password // "none" }' },
    { set: '${ "key \\($secrets["GONE"])" }' },
    { set: '${ $secrets."GONE" }' },
    { set: '${ $secrets.[.name] }' },
    { set: '${ $secrets[[.name][0]] }' },
    { set: '${ $secrets[$secrets.TOKEN | "GONE"] }' },
    call({ bearer: { use: 'GONE' } }),
    call({ bearer: { token: '${ $secrets.GONE }' } }),
  ])('a missing one is an authorization error: %j', async (task) => {
    expect((await withSecrets(task)).result).toMatchObject({
      type: `${ERRORS}authorization`,
      status: 403,
      detail: expect.stringContaining('GONE'),
    });
  });

  test.each([
    ['$secrets[.name]', 'tok-123'],
    ['$secrets."TOKEN" + $secrets["LOGIN"]', 'tok-123ann:hunter2'],
    ['[$secrets[]] | length', 2],
    ['if $secrets | has("GONE") then $secrets.GONE else "none" end', 'none'],
    ['"$secrets.GONE"', '$secrets.GONE'],
  ])('%s reads no missing one', async (expression, output) => {
    const run = await withSecrets({ set: `\${ ${expression} }` }, { name: 'TOKEN' });
    expect(run.result).toEqual(output);
  });

  test.each([
    [{ bearer: { use: 'TOKEN' } }, { scheme: 'Bearer', parameter: 'tok-123' }],
    [{ basic: { use: 'LOGIN' } }, { scheme: 'Basic', parameter: btoa('ann:hunter2') }],
    [{ bearer: { token: '${ $authorization // "own" }' } }, { scheme: 'Bearer', parameter: 'own' }],
    [undefined, null],
  ])('$authorization describes %j', async (authentication, described) => {
    const run = await withSecrets({
      ...call(authentication, { method: 'post', body: '${ $authorization }' }),
      output: { as: '[$authorization]' },
    });
    const [{ id, body }] = run.out;
    expect(JSON.parse(JSON.parse(String(body)).body)).toEqual(described);
    const head = { kind: 'outcome', call_id: id, status: 'success', retry_count: 0 };
    await run.turn({}, [{ head, body: Buffer.from('{"result":1}') }]);
    expect(run.result).toEqual([described]);
  });
});

test('`export.schema` with no `as` checks the context as it is', async () => {
  const check = { set: { id: 1 }, export: { schema: { document: { required: ['id'] } } } };
  expect((await start([{ check }])).result).toMatchObject({
    type: `${ERRORS}validation`,
    detail: expect.stringContaining('the context does not match its schema'),
  });
  const keep = { set: { id: 2 }, export: { as: '.' } };
  const read = { set: '${ $context }' };
  expect((await start([{ keep }, { check }, { read }])).result).toEqual({ id: 2 });
});

test('`emit` leaves out an attribute whose expression gives null', async () => {
  const fields = { source: 's', type: 't', subject: '${ .missing }' };
  const run = await start([{ a: { emit: { event: { with: fields } } } }]);
  expect(run.status).toBe('success');
  expect(run.result).not.toHaveProperty('subject');
});

describe('`call: http`', () => {
  async function requestOf(given: object) {
    const task = { call: 'http', with: { method: 'post', endpoint: SITE, ...given } };
    const run = await start([{ a: task }], { name: 'a b' });
    return JSON.parse(String(run.out[0].body));
  }

  test.each([
    ['application/json', 'text', '"text"'],
    ['Application/Problem+JSON; charset=utf-8', 'text', '"text"'],
    ['application/x-amz-json-1.1', { a: 1 }, '{"a":1}'],
    ['application/x-ndjson', '{"a":1}\n{"a":2}\n', '{"a":1}\n{"a":2}\n'],
    ['application/x-ndjson', [{ a: 1 }, 'b'], '{"a":1}\n"b"\n'],
    ['application/vnd.elasticsearch+x-ndjson; compatible-with=8', [1, 2], '1\n2\n'],
    ['application/jsonl', [1, 2], '1\n2\n'],
    ['application/json-seq', [1, 2], '\x1e1\n\x1e2\n'],
    ['multipart/form-data; boundary=json', '--json--', '--json--'],
    ['application/x-www-form-urlencoded', { a: [1, 'b c'], d: null, e: 2 }, 'a=1&a=b+c&e=2'],
    ['application/x-www-form-urlencoded', 'a=b%20c', 'a=b%20c'],
  ])('sends as %s the body %j', async (type, body, sent) => {
    expect((await requestOf({ headers: { 'Content-Type': type }, body })).body).toBe(sent);
  });

  test.each([
    ['/?q=a%20b&flag&path=/x,y+z', { n: 1 }, '/?q=a%20b&flag&path=/x,y+z&n=1'],
    ['/?q={name}#top', { 'a b': ['c d', '+&'] }, '/?q=a%20b&a%20b=c%20d&a%20b=%2B%26#top'],
    ['/', { n: null }, '/'],
  ])('keeps the query of %s, and adds %j', async (path, query, sent) => {
    expect((await requestOf({ endpoint: SITE + path, query })).uri).toBe(SITE + sent);
  });
});
