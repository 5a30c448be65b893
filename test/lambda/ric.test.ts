// AWS's own client of the Runtime API for Node, in Docker. It compiles for minutes.
import { join } from 'node:path';
import { startAgent, type TestAgent } from '../support/agent';
import { writeFolder } from '../support/deploy-folder';
import { docker, run } from '../support/processes';

const NO_AWS = {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_ACCESS_KEY_ID: 'dummy',
  AWS_SECRET_ACCESS_KEY: 'dummy',
};

const NODE_HANDLERS = `
export const plain = async (event, context) => {
  if (event.fail) throw new RangeError(event.fail);
  return { event, context, pid: process.pid };
};
export const stream = awslambda.streamifyResponse(async ({ rawQueryString: mode }, stream) => {
  if (mode === 'early') throw new Error('before any write');
  stream = awslambda.HttpResponseStream.from(stream, { statusCode: 201, cookies: ['a=1'] });
  stream.write('first');
  await new Promise((resolve) => setTimeout(resolve, 50));
  if (mode === 'late') throw new Error('after a write');
  stream.end('last');
});`;

let agent: TestAgent;

async function succeed(program: string, args: string[], cwd: string, env = {}) {
  const { code, stderr } = await run(program, args, { cwd, env: { ...NO_AWS, ...env } });
  if (code !== 0) throw new Error(`${program} ${args.join(' ')} failed:\n${stderr.slice(-3000)}`);
}

const errorOf = async ({ headers }: { headers: Record<string, unknown> }) =>
  (await agent.finished(String(headers['fn-call-id']))).error;

beforeAll(async () => {
  agent = await startAgent();
  await agent.ok('PUT', '/v2/deploy/apps/test', { create: true, config: NO_AWS });
});

describe('aws-lambda-ric', () => {
  const image = 'hotfn-test/lambda-ric';
  const create = (handler: string) => agent.fn({ image, format: 'lambda', handler, memory: 256 });

  beforeAll(async () => {
    const dir = writeFolder({
      'package.json': {
        dependencies: { 'aws-lambda-ric': '4.0.2', [`node-linux-${process.arch}`]: '22' },
        allowScripts: { 'aws-lambda-ric': true },
      },
      'app.mjs': NODE_HANDLERS,
      Dockerfile: `FROM hotfn/node:latest
        COPY . ./
        CMD ["node_modules/node-linux-${process.arch}/bin/node", "node_modules/aws-lambda-ric/index.mjs"]`,
    });
    const node = join(dir, `node_modules/node-linux-${process.arch}`);
    const env = { PATH: `${node}/bin:${process.env.PATH}`, npm_config_nodedir: node };
    await succeed('npm', ['install', '--ignore-scripts', '--no-audit'], dir);
    await succeed('npm', ['rebuild', 'aws-lambda-ric'], dir, env);
    await docker('build', '--quiet', '--tag', image, dir);
  });

  test('serves calls and errors in one process', async () => {
    const fn = await create('app.plain');
    const { json, headers } = await fn.call({ headers: { Cookie: 'a=1' } });
    expect(json.event.cookies).toEqual(['a=1']);
    expect(json.context).toMatchObject({
      awsRequestId: headers['fn-call-id'],
      functionName: fn.name,
    });
    const failed = await agent.call(`/invoke/${fn.id}`, { body: { fail: 'no' } });
    expect(await errorOf(failed)).toBe('RangeError: no');
    for (let n = 0; n < 200; n++) {
      const answer = await agent.call(`/invoke/${fn.id}`, { body: { n } });
      expect(answer.json.event).toEqual({ n });
    }
    expect(await agent.metric('hotfn_cold_starts_total', `fn="${fn.name}"`)).toBe(1);
  });

  test('streams, with errors in trailers', async () => {
    const fn = await create('app.stream');
    const call = (mode: string) => agent.call(`${fn.path}?${mode}`);
    expect(await errorOf(await call('early'))).toBe('Error: before any write');
    await expect(call('late')).rejects.toThrow('aborted');
    const { status, text, headers } = await call('');
    expect([status, text, headers['set-cookie']]).toEqual([201, 'firstlast', ['a=1']]);
    expect(await agent.metric('hotfn_cold_starts_total', `fn="${fn.name}"`)).toBe(1);
  });

  test('reports a handler that is missing', async () => {
    const { json } = await (await create('app.missing')).call();
    expect(json).toMatchObject({
      code: 'start_failed',
      message: expect.stringContaining('HandlerNotFound'),
    });
  });
});
