import { once } from 'node:events';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { WebSocket } from 'ws';
import { tempCache, writeFolder } from '../support/deploy-folder';
import { eventually, request } from '../support/http';
import { Daemon, docker, HOTFN, run, tempDir } from '../support/processes';

/** Runs `hotfn dev` in a folder, with a temporary folder of its own. */
async function startDev(cwd: string, args: string[] = [], more = {}) {
  const temp = tempDir();
  const env = { TMPDIR: temp, XDG_CACHE_HOME: tempCache(), ...more };
  const daemon = new Daemon('node', [HOTFN, 'dev', '--port', '0', ...args], { cwd, env });
  const [, url] = await daemon.waitFor(/Serving the app \S+ at (\S+)\n/);
  const [scratch] = readdirSync(temp).filter((name) => name.startsWith('hotfn-dev-'));
  return {
    daemon,
    url,
    temp,
    scratch: join(temp, scratch),
    /** Resolves once the save has led to this output. */
    save(files: Record<string, string>, outcome = /Reloaded/) {
      daemon.log = '';
      writeFolder(files, cwd);
      return daemon.waitFor(outcome);
    },
  };
}

test('a TypeScript server in a container: saves, mistakes, .env, the debugger, and a tidy end', async () => {
  const word = (text: string) => `export const word: string = '${text}';`;
  const files = {
    'func.yml': `name: web\nruntime: node24\nformat: port\nexpose: triggers\nsecrets: [KEY]
triggers:
- {name: path, type: http, source: /web/*}
- {name: domain, type: http, source: /*, host: shop.example}`,
    '.env': '\uFEFFexport GREETING="hi there"\r\nPORT=3000\r\nKEY=not-a-real-key\r\nEMPTY=\r\n',
    'word.ts': word('one'),
    'server.ts': `import { createServer } from 'node:http';
      import { word } from './word';
      createServer((req, res) => {
        console.log('key', process.env.KEY);
        res.end(process.env.GREETING + ' ' + word);
      }).listen(process.env.PORT);`,
  };
  const cwd = writeFolder(files);
  const { daemon, url, temp, scratch, save } = await startDev(cwd, [
    '--inspect',
    '--inspect-port=0',
  ]);
  const answer = async () => (await request(`${url}/t/dev/web/a`)).text;
  const [, debuggerAddress] = await daemon.waitFor(/debugger +(127\.0\.0\.1:\d+)\n/);
  const Host = `shop.example.localhost:${new URL(url).port}`;
  expect(daemon.log).toContain(`http  ${url}/t/dev/web/*\n    http  http://${Host}/*`);
  expect(await answer()).toBe('hi there one');
  await daemon.waitFor(/web \| key \[redacted\]\n/);
  await daemon.waitFor(/web +GET \/a +200 +\d+ ms\n/);
  const [, page, key] = await daemon.waitFor(/The console is at (\S+)#key=(\S+)\n/);
  const status = await request(`${page}api/v2/status`, {
    headers: { Authorization: `Bearer ${key}` },
  });
  expect(status.json.functions).toMatchObject([{ name: 'web', last_hour: { calls: 1 } }]);

  await save({ 'word.ts': '\nconst word: = 1' }, /word\.ts:2: Unexpected "="/);
  await save({ 'word.ts': `${word('bad')}\nthrow new Error('no');` }, /word\.ts:2[^]*still serves/);
  expect(await answer()).toBe('hi there one');

  // The old container could answer while the new one loads.
  const slow = "console.log('loading'); for (const end = Date.now() + 500; Date.now() < end; );";
  await save({ 'word.ts': word('two') + slow }, /loading/);
  const answers = [answer(), request(`${url}/v2`, { headers: { Host } }).then(({ text }) => text)];
  expect(await Promise.all(answers)).toEqual(['hi there two', 'hi there two']);
  await daemon.waitFor(/Reloaded/);

  const [target] = await eventually(
    async () => (await request(`http://${debuggerAddress}/json`)).json,
  );
  const socket = new WebSocket(target.webSocketDebuggerUrl);
  await once(socket, 'open');
  const params = { expression: 'process.cwd()' };
  socket.send(JSON.stringify({ id: 1, method: 'Runtime.evaluate', params }));
  expect(String((await once(socket, 'message'))[0])).toContain('"value":"/function"');
  socket.terminate();

  await save({ '.env': 'oops' }, /\.env:1: expected NAME=value/);
  await save({ '.env': 'GREETING=bye\nKEY=not-a-real-key', 'word.ts': word('three') });
  await eventually(async () => expect(await answer()).toBe('bye three'));

  const agentId = readFileSync(join(scratch, 'agent/agent-id'), 'utf8').trim();
  const containers = () =>
    docker('ps', '--all', '--quiet', `--filter=label=hotfn.agent=${agentId}`);
  expect(await containers()).not.toBe('');
  expect(await daemon.stop('SIGINT')).toBe(0);
  expect([await containers(), readdirSync(temp)]).toEqual(['', []]);
  expect(readdirSync(cwd).sort()).toEqual(Object.keys(files).sort());
  expect(readFileSync(join(cwd, 'func.yml'), 'utf8')).toBe(files['func.yml']);
});

test('a Dockerfile is built again, and the next run removes what a killed one left', async () => {
  const dockerfile = (word: string) =>
    `FROM hotfn/node\nCOPY func.js ./\nENV WORD=${word}\nENTRYPOINT ["node", "func.js"]`;
  const cwd = writeFolder({
    'func.yml': 'schema_version: 20180708\nname: own\ntriggers: [{name: a, type: http, source: /}]',
    Dockerfile: dockerfile('one'),
    'func.js': "require('@hotfn/fdk').handle(() => process.env.WORD);",
  });
  const { daemon, url, temp, scratch, save } = await startDev(cwd);
  await save({ Dockerfile: dockerfile('two') });
  expect((await request(`${url}/t/dev/`)).text).toBe('two');

  const images = () => docker('images', '--quiet', `${basename(scratch).toLowerCase()}-*`);
  expect(await images()).not.toBe('');
  await daemon.stop('SIGKILL');
  const other = writeFolder({
    'func.yml': 'runtime: node24\nhandler: a.b',
    'a.js': 'exports.b = () => 1',
  });
  const env = { TMPDIR: temp };
  const next = new Daemon('node', [HOTFN, 'dev', '--port', '0'], { cwd: other, env });
  await next.waitFor(/Serving/);
  await next.stop('SIGHUP');
  expect([await images(), readdirSync(temp)]).toEqual(['', []]);
});

test('with no Docker, an app runs as processes, with its queue and schedules', async () => {
  const cwd = writeFolder({
    'app.yaml': 'name: shop\nconfig: {WHO: app}',
    '.env': 'WHO=env',
    'order/func.yml': 'runtime: node24\nhandler: a.run\nexpose: triggers\non_success: mail',
    'order/a.js': 'exports.run = () => ({ by: process.env.WHO });',
    'mail/func.yml': 'runtime: python\nhandler: a.run',
    'mail/a.py': 'def run(event):\n    print("mailed", event)',
  });
  const DOCKER_HOST = `unix://${tempDir()}/absent.sock`;
  const { daemon, url, temp, save } = await startDev(cwd, [], { DOCKER_HOST });
  expect(daemon.log).toContain('Using the process driver');
  await daemon.waitFor(RegExp(`invoke +HOTFN_API_URL=${url} hotfn invoke shop order\n`));
  const invoke = (...args: string[]) =>
    run('node', [HOTFN, 'invoke', 'shop', ...args], { env: { HOTFN_API_URL: url } });
  await invoke('order', '--async');
  await daemon.waitFor(/mail \| mailed .*'by': 'env'/);

  await save({ 'order/a.js': '\nexports.run = (' }, /order\/a\.js:2/);
  const schedule = "triggers: [{name: tick, type: cron, source: '@every 1s'}]";
  const clock = {
    'clock/a.js': "exports.run = () => console.log('tick');",
    'clock/func.yml': `runtime: node24\nhandler: a.run\n${schedule}`,
  };
  await save(clock, /clock \| tick/);
  rmSync(join(cwd, 'clock'), { recursive: true });
  await daemon.waitFor(/Removed clock/);

  await daemon.stop();
  expect(readdirSync(temp)).toEqual([]);
});

test.each(['docker', 'process'])(
  'with the %s driver, a rollback runs its own files or is refused',
  async (driver) => {
    const code = (word: string) => ({ 'a.js': `exports.run = () => '${word}';` });
    const cwd = writeFolder({
      'func.yml': 'name: a\nruntime: node20\nhandler: a.run',
      ...code('1'),
    });
    const { daemon, url, save } = await startDev(cwd, ['--driver', driver]);
    const [{ id: app }] = (await request(`${url}/v2/apps`)).json.items;
    const [{ id }] = (await request(`${url}/v2/fns?app_id=${app}`)).json.items;
    const answer = async () => (await request(`${url}/invoke/${id}`, { body: {} })).text;
    const rollBack = (revision: number) =>
      request(`${url}/v2/fns/${id}/rollback`, { body: { revision } });

    await save(code('2'));
    await save(code('3'));
    await save({ 'a.js': 'throw new Error("no")' }, /still serves/);
    for (const revision of [2, 1]) {
      expect((await rollBack(revision)).status).toBe(200);
      expect(await answer()).toContain(String(revision));
    }
    await save(code('4'));
    expect((await rollBack(1)).text).toContain('cannot run');
    expect(await answer()).toContain('4');
    await daemon.stop();
  },
);
