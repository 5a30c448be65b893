import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { startAgent, type TestAgent } from '../support/agent';
import { atEnd, Daemon, freePort, HOTFN, run, tempDir } from '../support/processes';

const CODE = `exports.run = async (data) => {
  console.log('got ' + JSON.stringify(data));
  if (data === 'fail') throw new Error('as asked');
  if (data === 'secret') return process.env.KEY;
  return data;
};`;

let agent: TestAgent;
let echo: { id: string; image: string; app_id: string };
const dir = tempDir();

/** Runs a command that must succeed; its words are split at spaces. */
async function hotfn(line: string, options?: object): Promise<string> {
  const { code, stdout, stderr } = await agent.cli(line.split(' '), options);
  if (code !== 0) throw new Error(`hotfn ${line} exited with ${code}:\n${stderr}`);
  return stdout;
}

const json = async (line: string) => JSON.parse(await hotfn(`${line} --output json`));

async function failure(line: string, options?: object): Promise<string> {
  const { code, stdout, stderr } = await agent.cli(line.split(' '), options);
  expect(code).toBe(1);
  expect(stderr).not.toMatch(/^ +at /m);
  return stderr + stdout;
}

/** Another function on the image of `echo`. */
const twin = (name: string, keys = {}) =>
  agent.ok('POST', '/v2/fns', {
    app_id: echo.app_id,
    name,
    image: echo.image,
    handler: 'index.run',
    ...keys,
  });

beforeAll(async () => {
  agent = await startAgent({ token: 'admin-token-for-the-tests' });
  writeFileSync(join(dir, 'func.yml'), 'name: echo\nruntime: node\nhandler: index.run\n');
  writeFileSync(join(dir, 'index.js'), CODE);
  writeFileSync(join(dir, 'data.txt'), 'from a file');
  echo = (await json(`dp --app demo --create-app --local -w ${dir}`)).fn;
});

test("apps, functions, triggers and config, in fn's spelling", async () => {
  await hotfn('c a shop --config A=1=2 --annotation a.b/c={"d":1}');
  await hotfn('create fn shop cart some/image:1 -m 256 --timeout 10');
  expect(await hotfn('c t shop cart web -t http -s cart')).toContain(`${agent.url}/t/shop/cart`);
  await hotfn('up func shop cart --idle-timeout 5 -c B=2');
  await hotfn('cf f shop cart FLAGS -x');
  await hotfn('un config f shop cart B');

  const [apps, fns, triggers, fn, annotation, endpoint, value, config] = await Promise.all([
    json('ls apps'),
    hotfn('ls f shop'),
    hotfn('list triggers shop'),
    json('i function shop cart'),
    hotfn('inspect app shop annotations.a.b/c.d'),
    hotfn('i tr shop cart web --endpoint'),
    hotfn('g config app shop A'),
    json('ls config fn shop cart'),
  ]);
  expect(apps.map(({ name }: { name: string }) => name)).toEqual(['demo', 'shop']);
  expect(fns).toMatch(/^NAME +IMAGE +ID +REVISION\ncart +some\/image:1 /);
  expect(triggers).toMatch(/\ncart +web +\S+ +http +\/cart +http:/);
  expect(fn).toMatchObject({ memory: 256, timeout: 10, idle_timeout: 5 });
  expect([annotation, endpoint, value]).toEqual(['1\n', `${agent.url}/t/shop/cart\n`, '1=2\n']);
  expect(config).toEqual({ FLAGS: '-x' });

  await hotfn('d t shop cart web');
  await hotfn('delete f shop cart');
  expect(await failure('delete app shop -r', { input: 'n\n' })).toContain('nothing was deleted');
  await hotfn('delete app shop -r -f');
  expect(await failure('inspect app shop')).toContain('app "shop" not found');
});

test('a list runs past the page size, unless -n limits it', async () => {
  const { id: app_id } = await agent.app('many');
  for (let n = 0; n < 105; n++)
    await agent.ok('POST', '/v2/fns', { app_id, name: `f${n}`, image: 'a' });
  expect(await json('ls f many')).toHaveLength(105);
  const { stderr } = await agent.cli(['ls', 'f', 'many', '-n', '103']);
  expect(await json(`ls f many ${/--cursor \S+/.exec(stderr)?.[0]}`)).toHaveLength(2);
});

test.each([
  ['create app a/b', 'name: may hold only'],
  ['create function demo other', 'name the image'],
  ['update function demo echo -m lots', 'must be a whole number'],
  ['get config app demo toString', 'no config key'],
  ['invoke echo -d @absent.txt', 'cannot read absent.txt'],
  ['invoke echo -d a --data-stdin', 'cannot be used with'],
  ['invoke nobody', 'no app has a function named "nobody"'],
  // Node itself looks for the file of an --env-file, wherever that stands.
  ['config app demo --env-file /dev/null', "unknown option '--env-file'"],
  ['delpoy', 'Did you mean deploy?'],
])('%s is refused plainly', async (line, message) => {
  expect(await failure(line)).toContain(message);
});

describe('invoke', () => {
  test.each([
    ['demo echo', '', ''],
    ['demo echo', 'piped', 'piped'],
    ['echo -d text', 'ignored', 'text'],
    ['--name echo --data {"a":1}', '', '{"a":1}'],
    ['ID --data-file data.txt', '', 'from a file'],
    ['--id ID -d @data.txt', '', 'from a file'],
    ['echo --data-stdin', 'grüß', 'grüß'],
    ['echo --tag $latest -d @-', 'piped', 'piped'],
    ['--endpoint URL/invoke/ID -d text', '', 'text'],
  ])('%s, with %j on stdin', async (args, input, answer) => {
    const line = `iv ${args.replace('ID', echo.id).replace('URL', agent.url)}`;
    expect(await hotfn(line, { input, cwd: dir })).toBe(answer);
  });

  test('carries binary both ways', async () => {
    const input = Buffer.from([0, 255, 254, 10]);
    const line = 'invoke echo --content-type application/octet-stream --output json';
    expect(JSON.parse(await hotfn(line, { input }))).toMatchObject({
      body: input.toString('base64'),
      base64: true,
      status_code: 200,
    });
  });

  test('calls an event function raw', async () => {
    await twin('events', { integration: 'event' });
    expect(await hotfn('invoke events -d bare')).toBe('bare');
    const id = (await hotfn('invoke events --async -d later')).trim();
    expect(await agent.finished(id)).toMatchObject({ status: 'success' });
  });

  test("shows a failure's cause and log", async () => {
    expect(await failure('invoke echo -d fail')).toMatch(/502.*as asked[^]*\| got "fail"/);
  });

  test('asks for the app when two have the name', async () => {
    await Promise.all(['one', 'two'].map((app) => agent.fn({ name: 'same' }, app)));
    expect(await failure('invoke same')).toContain('one, two');
  });
});

test('logs need no set-up, follow, and filter by call', async () => {
  await hotfn('invoke echo -d before');
  const env = { HOTFN_API_URL: agent.url, FN_TOKEN: agent.options.token };
  const follower = new Daemon('node', [HOTFN, 'logs', '-f', 'demo', 'echo'], { env });
  await follower.waitFor(/got "before"/);
  const { stderr } = await agent.cli(['invoke', 'echo', '-d', 'after', '--display-call-id']);
  const id = /Call ID: (\S+)/.exec(stderr)?.[1];
  await follower.waitFor(new RegExp(`${id} got "after"`));
  expect(follower.log.match(/got "before"/g)).toHaveLength(1);
  expect(await hotfn(`logs --call ${id}`)).toBe('got "after"\n');
});

test('calls are listed, shown and run again', async () => {
  const id = (await hotfn('invoke echo --async -d fail')).trim();
  await agent.finished(id);
  expect(await hotfn('calls demo echo --status failed -n 1')).toMatch(
    new RegExp(`\n${id} +failed .*as asked.*\n$`),
  );
  expect(await hotfn(`calls show ${id}`)).toMatch(/^status +failed$/m);
  const { call_id } = await json(`calls retry ${id}`);
  expect(await agent.finished(call_id)).toMatchObject({ status: 'failed', input: 'fail' });
});

test('tag and rollback', async () => {
  await twin('tagged');
  await hotfn('tag demo tagged stable');
  await hotfn('update function demo tagged --image absent:1');
  expect(await hotfn('invoke tagged --tag stable -d old')).toBe('old');
  expect(await hotfn('list revisions tagged')).toMatch(/^1 .* stable$/m);
  expect(await json('rollback demo tagged --tag stable')).toMatchObject({ image: echo.image });
  await hotfn('tag demo tagged stable --delete');
  expect(await failure('invoke tagged --tag stable')).toContain('404');
});

test('secrets come from stdin, a file or an argument, and are not shown', async () => {
  await hotfn('secret set demo KEY', { input: 'from stdin\n' });
  await hotfn('secret set demo FILE --file data.txt', { cwd: dir });
  await hotfn('secret set demo GONE -value');
  expect(await agent.cli(['secret', 'set', 'demo', 'GONE', '--stdin'])).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('looks like a flag'),
  });
  await hotfn('secret delete demo GONE');
  expect(await hotfn('secret list demo')).toMatch(/^NAME +UPDATED\nFILE +\S+\nKEY +\S+\n$/);
  await twin('keeper', { secrets: ['KEY'] });
  expect(await hotfn('invoke keeper -d secret')).toBe('from stdin');
});

test("an app's token calls a private function until it is revoked", async () => {
  await twin('guarded', { private: true });
  expect(await hotfn('invoke guarded -d admin')).toBe('admin');
  const env = { HOTFN_TOKEN: (await hotfn('token create demo --name ci')).trim() };
  expect(await hotfn('token list demo')).toMatch(/ ci /);
  expect(await hotfn('invoke demo guarded -d in', { env })).toBe('in');
  expect(await failure('list apps', { env })).toContain('token');
  await hotfn('token revoke demo ci');
  expect(await failure('invoke demo guarded', { env })).toContain('403');
});

describe('doctor', () => {
  test('makes a round trip through a container', async () => {
    expect(await hotfn('doctor')).toMatch(/^ok +round trip/m);
  });

  test('names the fix for no engine, no agent and a bad token', async () => {
    const env = {
      DOCKER_HOST: `unix://${dir}/absent.sock`,
      HOTFN_API_URL: `127.0.0.1:${await freePort()}`,
    };
    expect(await failure('doctor', { env })).toMatch(
      /FAIL +engine.*\n +Fix: Install Docker[^]*FAIL +agent.*\n +Fix: Run `hotfn start`/,
    );
    expect(await failure('doctor', { env: { HOTFN_TOKEN: 'wrong' } })).toMatch(
      /FAIL +token.*\n +Fix: Set HOTFN_TOKEN/,
    );
  });

  test('only warns on a laptop that has a deploy token and no engine', async () => {
    const { id } = await agent.app('laptop');
    const { token } = await agent.ok('POST', `/v2/apps/${id}/tokens`, { scopes: ['deploy'] });
    const env = { DOCKER_HOST: `unix://${dir}/absent.sock`, HOTFN_TOKEN: token };
    expect(await agent.cli(['doctor'], { env })).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^warn +engine[^]*^warn +round trip.*admin token/m),
    });
  });

  test('names the fix when sockets do not cross into containers', async () => {
    // Stands in for an agent on Docker Desktop.
    const server = createServer((request, response) => {
      if (request.method === 'GET') response.end('{"driver":"docker"}');
      else response.writeHead(504).end('{"message":"it never listened"}');
    });
    await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
    atEnd(() => server.close());
    const env = { HOTFN_API_URL: `127.0.0.1:${(server.address() as AddressInfo).port}` };
    expect(await failure('doctor', { env })).toMatch(
      /never listened\n +Fix: .*agent in a container/,
    );
  });
});

test('--help loads no package but commander, which keeps it quick', async () => {
  const preload = join(tempDir(), 'list.js');
  writeFileSync(
    preload,
    "process.on('exit', () => console.error(Object.keys(require.cache).join()))",
  );
  const { stderr } = await run('node', ['--require', preload, HOTFN, '--help']);
  expect([...new Set(stderr.match(/(?<=node_modules\/)[^/]+/g))]).toEqual(['commander']);
});

test.each([
  ['0 3 1 1 *', 'cron'],
  ['@yearly', 'cron'],
  ['@every 8760h', 'cron'],
  ['TZ=Asia/Tokyo @yearly', 'cron'],
  ['/a b c d e', 'http'],
  ['plain', 'http'],
])('a trigger at "%s" with no --type is %s', async (source, type) => {
  const create = ['create', 'trigger', 'demo', 'echo', 'guessed', '-s', source, '-o', 'json'];
  expect(JSON.parse((await agent.cli(create)).stdout).type).toBe(type);
  await hotfn('delete trigger demo echo guessed');
});

test('a wrong token is told apart from none', async () => {
  expect(await failure('list apps', { env: { HOTFN_TOKEN: 'wrong' } })).toContain('is not the');
  expect(await failure('list apps', { env: { HOTFN_TOKEN: '' } })).toContain('needs the admin');
});

test('what a function printed or threw cannot drive the terminal', async () => {
  const code =
    "exports.h = () => { console.log('\\x1b[2Jprinted'); throw new Error('\\x1b[2Jthrown'); }";
  await agent.ok('POST', '/api/v1/functions', {
    name: 'rude',
    runtime: 'nodejs20',
    handler: 'h',
    code,
  });
  const { stderr } = await agent.cli(['invoke', 'rude']);
  const id = /Call ID: (\S+)/.exec(stderr)[1];
  for (const shown of [stderr, await hotfn('logs rude'), await hotfn(`calls show ${id}`)]) {
    expect([shown.includes('\x1b'), shown.includes('\\x1b[2J')]).toEqual([false, true]);
  }
  expect(await hotfn('logs rude -o json')).toContain('\\u001b[2Jprinted');
});
