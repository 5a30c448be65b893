// What is measured: agents, the proxy, nginx and a running Fn server.
const { chmodSync, existsSync } = require('node:fs');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { PROBE_IMAGE, ROOT } = require('../support/build-images');
const { startNginx } = require('../support/nginx');
const { atEnd, Daemon, docker, HOTFN, output, run, tempDir } = require('../support/processes');

let serial = 0;

async function until(condition, what) {
  for (const deadline = Date.now() + 300_000; !(await condition()); await sleep(50)) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
  }
}

/** Manages functions through the API that hotfn and Fn share. */
/** `extras` are added to each function that it makes. */
function client(name, url, extras = {}) {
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
    // Containers must outlive the other sides' turns, or a side is timed while it starts them again.
    const defaults = { image: PROBE_IMAGE, idle_timeout: 300 };
    const { id } = await api('POST', '/v2/fns', { ...own, ...defaults, config, ...keys });
    await api('POST', '/v2/triggers', { ...own, fn_id: id, type: 'http', source });
    return { name, id, url: `${url}/t/${app.name}${source}`, ...extras };
  }
  return { name, url, api, fn, appId: () => app?.id };
}

const startAgent = (...args) => startAgentOf(ROOT, 'hotfn', args);

const startAgentWith = (variables, ...args) => startAgentOf(ROOT, 'hotfn', args, variables);

/** An agent of the checkout at `root`. */
async function startAgentOf(root, name, args, variables) {
  const dataDir = args.includes('--data-dir') ? [] : ['--data-dir', tempDir()];
  const daemon = new Daemon(
    'node',
    [join(root, 'dist/cli/main.js'), 'start', '--port', '0', ...dataDir, ...args],
    { env: variables },
  );
  const env = { HOTFN_API_URL: await daemon.url() };
  const flags = ['--app', 'bench', '--create-app', '--no-bump', '--output', 'json'];
  return {
    ...client(name, env.HOTFN_API_URL, { cpuMicros: () => daemon.cpuMicros() }),
    deploy: async (folder, where = '--local') =>
      JSON.parse(await output('node', [HOTFN, 'deploy', where, ...flags, folder], { env })).fn,
    /** Resolves once its stock of spares has stopped growing. */
    async restock() {
      const count = async () =>
        (await (await fetch(`${env.HOTFN_API_URL}/v2/system`)).json()).containers;
      for (let before; before !== (before = await count());) await sleep(1200);
    },
    stop: (signal) => daemon.stop(signal),
    residentMb: () => daemon.memoryMb(),
    peakMb: () => daemon.memoryMb('VmHWM'),
  };
}

const probeContainers = async () =>
  (await docker('ps', '--all', '--quiet', `--filter=ancestor=${PROBE_IMAGE}`))
    .split('\n')
    .filter(Boolean);

const containerCount = async () => (await probeContainers()).length;

/** The ids of an app's containers, on either server. */
async function containersOf(appId) {
  const ids = await probeContainers();
  if (ids.length === 0) return [];
  // It fails for a container that has just gone, and still prints the others.
  const { stdout } = await run('docker', ['inspect', '--format={{.Id}} {{.Config.Env}}', ...ids]);
  const lines = stdout.split('\n').filter((line) => line.includes(`FN_APP_ID=${appId}`));
  return lines.map((line) => line.split(' ')[0]);
}

/** One side's containers must have gone before the other is timed. */
const settle = () =>
  until(async () => (await sleep(200), (await containerCount()) === 0), 'containers to go');

function connectFn(url, at) {
  const server = client(at === 0 ? 'Fn' : `Fn at ${url}`, url);
  const containers = () => containersOf(server.appId());
  atEnd(async () => {
    if (!server.appId()) return;
    await server.api('DELETE', `/v2/apps/${server.appId()}`);
    // Fn would keep a deleted app's containers until their idle timeout.
    const left = await containers();
    if (left.length > 0) await run('docker', ['rm', '--force', ...left]);
    await settle();
  });
  return { ...server, fn: async (keys) => ({ ...(await server.fn(keys)), peer: { containers } }) };
}

/** nginx straight to one container of the same image: the ceiling. */
async function startCeiling(network) {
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
  const id = await docker('run', '--detach', ...options, PROBE_IMAGE);
  atEnd(() => docker('rm', '--force', id));
  await until(() => existsSync(join(folder, 'lsnr.sock')), 'the function to listen');

  return startNginxBefore(`unix:${folder}/lsnr.sock`, '/call');
}

/** nginx as a reverse proxy at its best: no log, and connections kept open both ways. */
async function startNginxBefore(server, path) {
  const url = await startNginx(
    (address) => `keepalive_requests 100000000;
      upstream fn { server ${server}; keepalive 32; keepalive_requests 100000000; }
      server {
        listen ${address};
        location / { proxy_pass http://fn${path}; proxy_http_version 1.1; proxy_set_header Connection ""; }
      }`,
  );
  return { name: 'nginx', url: `${url}/` };
}

module.exports = {
  connectFn,
  containerCount,
  settle,
  startAgent,
  startAgentOf,
  startAgentWith,
  startCeiling,
  startNginxBefore,
  until,
};
