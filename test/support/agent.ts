import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { copyProbe, PROBE_IMAGE, ROOT } from './build-images';
import { eventually, type Options, request } from './http';
import { Daemon, docker, HOTFN, run, tempDir } from './processes';

export { PROBE_IMAGE, ROOT };

export interface AgentOptions {
  /** Further flags for `hotfn start`. */
  args?: string[];
  /** Leaves `--network` unset, as users do. Otherwise it is `none`, which halves the time of a start. */
  defaultNetwork?: boolean;
  env?: Record<string, string | undefined>;
  dataDir?: string;
  token?: string;
  driver?: 'docker' | 'process';
  /** Gives it a clock that `skip` moves. */
  skipsTime?: boolean;
}

/** Starts `hotfn start` on a free port. It is stopped when the test file ends. */
export async function startAgent(options: AgentOptions = {}) {
  const agent = new TestAgent({ ...options, dataDir: options.dataDir ?? tempDir() });
  return agent.start();
}

let serial = 0;

export class TestAgent {
  url = '';
  daemon!: Daemon;
  readonly options: AgentOptions & { dataDir: string };
  #probeFolder: string | undefined;
  #skippedMs = 0;

  constructor(options: AgentOptions & { dataDir: string }) {
    this.options = options;
  }

  /** Starts it, or after a stop starts it again on the same port and folder. */
  async start() {
    const { args = [], env, dataDir, token, driver = 'docker', defaultNetwork } = this.options;
    const port = this.url ? new URL(this.url).port : '0';
    const flags = ['--port', port, '--data-dir', dataDir, '--driver', driver];
    if (!defaultNetwork) flags.push('--network', 'none');
    if (token) flags.push('--token', token);
    const program = this.options.skipsTime
      ? [join(__dirname, 'skipping-agent.js'), String(this.#skippedMs)]
      : [HOTFN];
    this.daemon = new Daemon('node', [...program, 'start', ...flags, ...args], { env });
    this.url = await this.daemon.url();
    return this;
  }

  /** Moves its clock on. While it is stopped, that is time in which it was down. */
  async skip(ms: number) {
    if (!this.options.skipsTime) throw new Error('start the agent with `skipsTime`');
    this.#skippedMs += ms;
    const { child } = this.daemon;
    if (child.exitCode !== null || child.signalCode !== null) return;
    child.stdin.write(`${ms}\n`);
    await this.daemon.waitFor(RegExp(`skipped ${this.#skippedMs} ms`));
  }

  /** Skips `ms` at a time until `check` stops throwing. */
  skipUntil<T>(ms: number, check: () => T | Promise<T>) {
    return eventually(async () => {
      try {
        return await check();
      } catch (error) {
        await this.skip(ms);
        throw error;
      }
    });
  }

  get log() {
    return this.daemon.log;
  }

  stop(signal?: NodeJS.Signals) {
    return this.daemon.stop(signal);
  }

  /** A request as an anonymous caller would make it. */
  call(path: string, options?: Options) {
    return request(this.url + path, options);
  }

  /** A request with the admin token, if there is one. */
  api(method: string, path: string, body?: unknown) {
    const { token } = this.options;
    return this.call(path, {
      method,
      body,
      headers: token ? { Authorization: `Bearer ${token}` } : {},
    });
  }

  /** A management request that must succeed. Returns its JSON. */
  async ok(method: string, path: string, body?: unknown) {
    const { status, text, json } = await this.api(method, path, body);
    if (status >= 300) throw new Error(`${method} ${path} answered ${status}: ${text}`);
    return json;
  }

  /** Runs `hotfn` against this agent. */
  cli(args: string[], options: { cwd?: string; env?: object; input?: string | Buffer } = {}) {
    const env = { HOTFN_API_URL: this.url, HOTFN_TOKEN: this.options.token, ...options.env };
    return run('node', [HOTFN, ...args], { ...options, env });
  }

  app(name = 'test') {
    return this.ok('PUT', `/v2/deploy/apps/${name}`, { create: true });
  }

  /**
   * Registers a function, by default the probe (test/fixtures/probe), with a trigger at `path`.
   * No container starts until it is called.
   */
  async fn(keys: Record<string, unknown> = {}, appName = 'test') {
    const app_id = (await this.app(appName)).id;
    const name = `fn${process.pid}-${++serial}`;
    const fn = await this.ok('POST', '/v2/fns', {
      app_id,
      name,
      image: this.probeImage(),
      ...keys,
    });
    const source = `/${fn.name}`;
    await this.ok('POST', '/v2/triggers', {
      app_id,
      fn_id: fn.id,
      name: 'main',
      type: 'http',
      source,
    });
    const path = `/t/${appName}${source}`;
    return {
      ...fn,
      path,
      call: (options?: Options) => this.call(path, options),
      /** Has the probe do one of its behaviours. */
      do: (behaviour: string, arg: unknown = '', options?: Options) => {
        const text = typeof arg === 'object' ? JSON.stringify(arg) : String(arg);
        return this.call(path, { ...options, headers: { 'X-Do': behaviour, 'X-Arg': text } });
      },
      /** Queues a call, and returns its id. */
      detach: async (body: unknown = '', headers = {}) => {
        const options = { body, headers: { 'Fn-Invoke-Type': 'detached', ...headers } };
        const { status, text, json } = await this.call(`/invoke/${fn.id}`, options);
        if (status !== 202) throw new Error(`the call was refused with ${status}: ${text}`);
        return json.call_id as string;
      },
    };
  }

  probeImage() {
    if (this.options.driver !== 'process') return PROBE_IMAGE;
    if (!this.#probeFolder) {
      copyProbe((this.#probeFolder = tempDir()));
      const { env } = require(join(ROOT, 'dist/engine')).hostCommand('node');
      const manifest = { command: [process.execPath, 'main.js'], env: { ...env, PROBE: 'fdk' } };
      writeFileSync(join(this.#probeFolder, '.hotfn-image.json'), JSON.stringify(manifest));
    }
    return pathToFileURL(this.#probeFolder).href;
  }

  /** The record of a call, once it has finished. With `skipMs`, that much is skipped at each look. */
  finished(callId: string, skipMs = 0) {
    const check = async () => {
      const record = await this.ok('GET', `/v2/calls/${callId}`);
      expect(['pending', 'running']).not.toContain(record.status);
      return record;
    };
    return skipMs > 0 ? this.skipUntil(skipMs, check) : eventually(check);
  }

  /** The ids of its containers on the engine: all, or those started for one function's id. */
  async containers(owner?: string) {
    const id = readFileSync(join(this.options.dataDir, 'agent-id'), 'utf8').trim();
    const filters = [`hotfn.agent=${id}`, ...(owner ? [`hotfn.owner=${owner}`] : [])];
    const host = this.options.env?.DOCKER_HOST;
    const args = ['ps', '--all', '--quiet', ...filters.map((label) => `--filter=label=${label}`)];
    return (await docker(...(host ? ['--host', host] : []), ...args)).split('\n').filter(Boolean);
  }

  /** The sum of a metric's series whose labels include `labels`, such as `fn="hello"`. */
  async metric(name: string, ...labels: string[]) {
    const lines = (await this.api('GET', '/metrics')).text.split('\n');
    return lines
      .filter((line) => line.split(/[{ ]/)[0] === name && labels.every((one) => line.includes(one)))
      .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
  }
}

export type TestFn = Awaited<ReturnType<TestAgent['fn']>>;
