// What is measured: agents, the proxy, nginx and a running Fn server.
const { execFile, spawn } = require('node:child_process');
const { once } = require('node:events');
const {
  chmodSync,
  existsSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  writeFileSync,
} = require('node:fs');
const { createServer } = require('node:net');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { promisify } = require('node:util');
const { PROBE_IMAGE, ROOT } = require('../support/build-images');

const HOTFN = join(ROOT, 'dist/cli/main.js');
const cleanups = [];
let serial = 0;

const run = async (program, ...args) => (await promisify(execFile)(program, args)).stdout.trim();

async function cleanUp() {
  while (cleanups.length > 0) await cleanups.pop()();
}

async function until(condition, what) {
  for (const deadline = Date.now() + 300_000; !(await condition()); await sleep(50)) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
  }
}

function tempDir() {
  const path = mkdtempSync(join(tmpdir(), 'hotfn-bench-'));
  cleanups.push(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

function daemon(program, args) {
  const child = spawn(program, args, { stdio: ['ignore', 'inherit', 'pipe'] });
  const exited = once(child, 'close');
  const stop = () => (child.kill(), exited);
  cleanups.push(stop);
  let log = '';
  const address = new Promise((resolve, reject) => {
    child.stderr.on('data', (text) => {
      const [, url] = /listening on (\S+)/.exec((log = (log + text).slice(-4000))) ?? [];
      if (url) resolve(url);
    });
    exited.then(() => reject(new Error(`${program} exited:\n${log}`)), reject);
  });
  address.catch(() => {});
  return { pid: child.pid, stop, address };
}

/** Manages functions through the API that hotfn and Fn share. */
function client(name, url) {
  async function api(method, path, body) {
    const headers = { 'Content-Type': 'application/json' };
    const response = await fetch(url + path, { method, headers, body: JSON.stringify(body) });
    const text = await response.text();
    if (!response.ok) throw new Error(`${name}: ${method} ${path}: ${response.status} ${text}`);
    return text && JSON.parse(text);
  }
  let app;
  /** By default, a hello function on Fn's FDK 0.0.76. */
  async function fn({ config, ...keys } = {}) {
    app ??= await api('POST', '/v2/apps', { name: `bench${process.pid}-${++serial}` });
    const own = { app_id: app.id, name: `f${++serial}` };
    const source = `/${own.name}`;
    config = { PROBE: 'fn-76', MODE: 'hello', ...config };
    const { id } = await api('POST', '/v2/fns', { ...own, image: PROBE_IMAGE, config, ...keys });
    await api('POST', '/v2/triggers', { ...own, fn_id: id, type: 'http', source });
    return { name, id, url: `${url}/t/${app.name}${source}` };
  }
  return { name, url, api, fn, appId: () => app?.id };
}

async function startAgent(...args) {
  const dataDir = args.includes('--data-dir') ? [] : ['--data-dir', tempDir()];
  const { pid, stop, address } = daemon('node', [
    HOTFN,
    'start',
    '--port',
    '0',
    ...dataDir,
    ...args,
  ]);
  const memory = (field) =>
    Number(RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) /
    1024;
  return {
    ...client('hotfn', await address),
    stop,
    residentMb: () => memory('VmRSS'),
    peakMb: () => memory('VmHWM'),
  };
}

const startProxy = (agent) =>
  daemon('node', [HOTFN, 'proxy', '--port', '0', '--agents', agent.url]).address;

const containerCount = async () =>
  (await run('docker', 'ps', '--all', '--quiet', `--filter=ancestor=${PROBE_IMAGE}`))
    .split('\n')
    .filter(Boolean).length;

/** One side's containers must have gone before the other is timed. */
const settle = () =>
  until(async () => (await sleep(200), (await containerCount()) === 0), 'containers to go');

function connectFn(url) {
  const fn = client('Fn', url);
  cleanups.push(
    async () => fn.appId() && (await fn.api('DELETE', `/v2/apps/${fn.appId()}`), await settle()),
  );
  return fn;
}

/** nginx straight to one container of the same image: the ceiling. */
async function startNginx(network) {
  const folder = tempDir();
  chmodSync(folder, 0o777);
  const env = [
    'PROBE=fn-76',
    'MODE=hello',
    'FN_FORMAT=http-stream',
    'FN_LISTENER=unix:/tmp/iofs/lsnr.sock',
  ];
  const options = [
    ...network,
    '--volume',
    `${folder}:/tmp/iofs`,
    ...env.map((one) => `--env=${one}`),
  ];
  const id = await run('docker', 'run', '--detach', ...options, PROBE_IMAGE);
  cleanups.push(() => run('docker', 'rm', '--force', id));
  await until(() => existsSync(join(folder, 'lsnr.sock')), 'the function to listen');

  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  const temp = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${folder};`,
  );
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid ${folder}/pid; error_log stderr; events {}
     http {
       access_log off; keepalive_requests 100000000; ${temp.join(' ')}
       upstream fn { server unix:${folder}/lsnr.sock; keepalive 32; keepalive_requests 100000000; }
       server {
         listen 127.0.0.1:${port};
         location / { proxy_pass http://fn/call; proxy_http_version 1.1; proxy_set_header Connection ""; }
       }
     }`,
  );
  daemon(existsSync('/usr/sbin/nginx') ? '/usr/sbin/nginx' : 'nginx', [
    '-c',
    join(folder, 'nginx.conf'),
  ]);
  await until(() => existsSync(join(folder, 'pid')), 'nginx to start');
  return { name: 'nginx', url: `http://127.0.0.1:${port}/` };
}

module.exports = {
  HOTFN,
  cleanUp,
  connectFn,
  containerCount,
  run,
  settle,
  startAgent,
  startNginx,
  startProxy,
  tempDir,
  until,
};
