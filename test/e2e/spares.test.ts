import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, startAgent, type TestAgent } from '../support/agent';
import { deployFolder, writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';
import { docker, output, tempDir } from '../support/processes';

const config = { GREETING: 'héllo\n"you" = $HOME', TZ: 'JST-9', EMPTY: '' };
const KINDS = {
  handler: { runtime: 'node', handler: 'handler.handler', memory: 256, service_account: true },
  fetch: { runtime: 'node22', handler: 'handler.default', integration: 'fetch' },
  program: { runtime: 'node', entrypoint: 'node --no-warnings program.js one "and two"' },
  stdin: { runtime: 'node', entrypoint: 'node program.js', format: 'json' },
  server: { runtime: 'node', entrypoint: 'node server.mjs', format: 'port', port: 3000 },
  python: { runtime: 'python', handler: 'look.handler' },
  pyserver: { runtime: 'python', entrypoint: 'python3 look.py $PORT', format: 'port' },
};

let plain: TestAgent;
let agent: TestAgent;
let serial = 0;

beforeAll(async () => {
  [plain, agent] = await Promise.all([startAgent({ args: ['--spares', '0'] }), startAgent()]);
});

/** Deploys where there are no spares, and gives the keys that run the same image elsewhere. */
async function build(name: string, keys: object, files = {}) {
  const dir = tempDir();
  cpSync(join(ROOT, 'test/fixtures/inside'), dir, { recursive: true });
  const file = { schema_version: 20180708, name: `spare-${name}`, config, ...keys };
  const fn = await deployFolder(plain, file.name, writeFolder({ 'func.yml': file, ...files }, dir));
  const { image, format, integration, handler, memory, port, service_account } = fn;
  return {
    fn,
    keys: { image, format, integration, handler, memory, port, service_account, config },
  };
}

/** Calls a new function, and says whether a container that was started for it answered. */
async function callCold(keys: object) {
  const fn = await agent.fn({ ...keys, name: `cold${++serial}` });
  // Its second container shows what its first has led the agent to prepare.
  const call = async () => {
    await agent.ok('PUT', `/v2/fns/${fn.id}`, { config: { ROUND: String(++serial) } });
    const before = await agent.containers(fn.id);
    const answer = await agent.call(`/invoke/${fn.id}`, { body: {} });
    const isPlain = (await agent.containers(fn.id)).some((id) => !before.includes(id));
    return { ...answer, isPlain };
  };
  const remove = () => agent.ok('DELETE', `/v2/fns/${fn.id}`);
  return { fn, call, remove };
}

async function fromSpare(keys: object) {
  const { fn, call, remove } = await callCold(keys);
  const answer = await eventually(async () => {
    const result = await call();
    expect(result.isPlain).toBe(false);
    return result;
  });
  return { fn, answer, remove };
}

/** Without what differs between any two functions or containers. */
function comparable({ env, ...rest }) {
  const differs = /^(FN_(APP_ID|FN_ID|FN_NAME|NAME|REVISION_ID|PATH|CALL_MARKER)|ROUND)$/;
  return {
    ...rest,
    hostname: typeof rest.hostname,
    env: Object.entries(env)
      .filter(([name]) => !differs.test(name))
      .map(([name, value]) => [
        name,
        name.startsWith('K_') ? String(value).replace(env.FN_NAME, 'NAME') : value,
      ])
      .sort(),
  };
}

test.each(Object.entries(KINDS))(
  'a %s sees the same in a spare as after a plain start',
  async (name, file) => {
    const { fn: deployed, keys } = await build(name, file);
    const expected = await plain.call(`/invoke/${deployed.id}`, { body: {} });
    expect(expected.json.env).toMatchObject(config);

    const { fn, answer, remove } = await fromSpare(keys);
    expect(comparable(answer.json)).toEqual(comparable(expected.json));
    await eventually(async () => {
      const { stdout } = await agent.cli(['logs', 'test', fn.name]);
      expect(stdout).toMatch(/ looked$/m);
      expect(stdout).not.toContain('.looked');
    });
    await remove();
  },
);

test('two functions share a kind of spare, and see nothing of each other', async () => {
  const seen = [];
  for (const name of ['first', 'second']) {
    const { keys } = await build(name, KINDS.handler, { [`${name}.txt`]: name });
    const { answer } = await fromSpare({ ...keys, config: { [name]: 'secret' } });
    const { files, env, hostname } = answer.json;
    const owner = await docker(
      'inspect',
      '--format={{index .Config.Labels "hotfn.owner"}}',
      hostname,
    );
    seen.push({
      owner,
      hostname,
      has: [files.flat(), Object.keys(env)].flat().filter((one) => /^(first|second)/.test(one)),
    });
  }
  expect(seen.map(({ has }) => has)).toEqual([
    ['first.txt', 'first'],
    ['second.txt', 'second'],
  ]);
  expect(seen[0].owner).toBe(seen[1].owner);
  expect(seen[0].hostname).not.toBe(seen[1].hostname);
});

test('a spare takes the name of the function that it is given', async () => {
  const { keys } = await build('named', KINDS.handler);
  const { hostname } = (await fromSpare(keys)).answer.json;
  await eventually(async () => {
    const name = await docker('inspect', '--format={{.Name}}', hostname);
    expect(name.trim()).toMatch(/^\/hotfn-test-.+-[0-9a-f]{4}$/);
  });
});

test('what a started runtime could not honour starts plainly', async () => {
  const { keys } = await build('strict', KINDS.handler, { 'early.js': 'globalThis.early = 1' });
  const derived = `${keys.image}-derived`;
  await output('docker', ['build', '--quiet', '--tag', derived, '-'], {
    input: `FROM ${keys.image}\nENV DERIVED=yes`,
  });
  await fromSpare(keys);
  for (const [change, seen] of [
    [
      { config: { NODE_OPTIONS: '--require /function/early.js' } },
      { globals: expect.arrayContaining(['early']) },
    ],
    [{ user: '33:33' }, { user: [33, 33, 0o22] }],
    [{ writable: ['/data'] }, {}],
    [{ image: derived }, { env: { DERIVED: 'yes' } }],
  ]) {
    const { call, remove } = await callCold({ ...keys, ...change });
    await call();
    expect(await call()).toMatchObject({ isPlain: true, json: seen });
    await remove();
  }
});

test('a function that fails as it loads is reported as after a plain start', async () => {
  const source = `if (process.env.ROUND) throw new Error('not today'); require('./program');`;
  const { keys } = await build(
    'failing',
    { runtime: 'node', entrypoint: 'node fail.js' },
    { 'fail.js': source },
  );
  const { fn, call } = await callCold(keys);
  await eventually(async () => {
    const { status, text } = await call();
    expect([status, text]).toEqual([502, expect.stringContaining('exited with')]);
    const { stdout } = await agent.cli(['logs', 'test', fn.name]);
    expect(stdout).toMatch(/Error: not today[^]*spare\.js/);
  });
});
