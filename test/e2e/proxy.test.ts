import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { createServer, request as open, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { eventually, request } from '../support/http';
import { atEnd, Daemon, HOTFN, startProxy, tempDir } from '../support/processes';

// The proxy in front of plain servers, which fail on demand. cluster.test.ts has real agents.

/** Stands in for an agent. While it is `silent` it answers no check. */
async function startServer(onCall: RequestListener) {
  const state = { port: 0, checks: 0, silent: false };
  const server = createServer((req, res) => {
    if (req.url !== '/readyz') return onCall(req, res);
    state.checks++;
    if (!state.silent) res.end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  atEnd(() => server.close().closeAllConnections());
  state.port = (server.address() as AddressInfo).port;
  return state;
}

/** Resolves `agent.test` to loopback, except while the file OUTAGE exists. */
const RESOLVER = `
const dns = require('node:dns');
const real = dns.lookup;
dns.lookup = (name, options, callback) => {
  if (name !== 'agent.test') return real(name, options, callback);
  if (!require('node:fs').existsSync(process.env.OUTAGE)) return real('127.0.0.1', options, callback);
  console.log('a look-up failed');
  if (process.env.FAULT === 'hang') return;
  setImmediate(callback, Object.assign(new Error('no answer'), { code: process.env.FAULT }));
};
dns.promises.lookup = require('node:util').promisify(dns.lookup);`;

/** A proxy that knows an echoing server by name. */
async function startByName(flag: string, FAULT: string, { resolves = true } = {}) {
  const server = await startServer((req, res) => req.pipe(res));
  const [preload, OUTAGE] = ['resolver.js', 'outage'].map((name) => join(tempDir(), name));
  writeFileSync(preload, RESOLVER);
  const dns = { fail: () => writeFileSync(OUTAGE, ''), recover: () => rmSync(OUTAGE) };
  if (!resolves) dns.fail();
  const args = ['proxy', '--port', '0', '--drain-timeout', '0', flag, `agent.test:${server.port}`];
  const daemon = new Daemon('node', ['--require', preload, HOTFN, ...args], {
    env: { OUTAGE, FAULT },
  });
  return { server, dns, daemon, url: await daemon.url() };
}

async function beginCall(url: string) {
  const req = open(`${url}/t/app/fn`, { method: 'POST', agent: false }).on('error', () => {});
  req.write('first ');
  const [res] = await once(req, 'response');
  return { req, reply: text(res).catch(() => 'cut') };
}

describe('while look-ups fail', () => {
  test.each([
    ['--agents', 'EAI_AGAIN'],
    ['--agents', 'hang'],
    ['--dns', 'ENOTFOUND'],
    ['--dns', 'hang'],
  ])('an agent given by %s keeps its calls and gets new ones (%s)', async (flag, fault) => {
    const { server, dns, daemon, url } = await startByName(flag, fault);
    const { req, reply } = await beginCall(url);
    dns.fail();
    await daemon.waitFor(/a look-up failed/);
    // More checks than it takes to give a silent agent up.
    const goal = server.checks + 6;
    await Promise.race([reply, eventually(() => expect(server.checks).toBeGreaterThan(goal))]);
    expect((await request(`${url}/t/app/fn`, { body: 'new' })).text).toBe('new');
    req.end('last');
    expect(await reply).toBe('first last');
  });

  test('the calls on an agent that has gone silent are still ended', async () => {
    const { server, dns, url } = await startByName('--agents', 'ENOTFOUND');
    const { reply } = await beginCall(url);
    dns.fail();
    server.silent = true;
    expect(await reply).toBe('cut');
  });

  test.each(['--agents', '--dns'])('a new %s name is logged, and found later', async (flag) => {
    const { dns, daemon, url } = await startByName(flag, 'ENOTFOUND', { resolves: false });
    expect((await request(`${url}/readyz`)).status).toBe(503);
    expect(daemon.log).toContain('cannot look up agent.test');
    dns.recover();
    await eventually(async () => expect((await request(`${url}/readyz`)).status).toBe(200));
  });
});

test.each([
  ['/t/app/fn', 503, { 'Fn-Not-Run': 'true' }, 2],
  ['/f/app/fn', 429, { 'Fn-Not-Run': 'true' }, 2],
  ['/s/app/fn', 429, { 'Fn-Not-Run': 'true' }, 2],
  ['/f/app/fn', 429, {}, 1],
  ['/t/app/fn', 200, { 'Fn-Not-Run': 'true' }, 1],
])('%s, answered %i with %j, is sent to %i of two agents', async (path, status, headers, tries) => {
  let calls = 0;
  const answer: RequestListener = (_req, res) => res.writeHead(status, headers).end(`${++calls}`);
  const servers = [await startServer(answer), await startServer(answer)];
  const proxy = await startProxy('--agents', servers.map(({ port }) => `127.0.0.1:${port}`).join());
  expect(await request(proxy + path, { body: 'x' })).toMatchObject({ status, text: `${tries}` });
});
