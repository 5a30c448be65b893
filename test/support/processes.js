// Programs and folders that last until `cleanUp`: the end of a test file, or of a benchmark.
const { execFile, spawn } = require('node:child_process');
const { once } = require('node:events');
const { mkdtempSync, readFileSync, rmSync } = require('node:fs');
const { createServer } = require('node:net');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { ROOT } = require('./build-images');

const HOTFN = join(ROOT, 'dist/cli/main.js');

/** Runs a program to its end. It never rejects for an exit code. */
function run(program, args, { cwd, env, input } = {}) {
  return new Promise((resolve, reject) => {
    const options = { cwd, env: { ...process.env, ...env }, maxBuffer: 256 << 20 };
    const child = execFile(program, args, options, (error, stdout, stderr) => {
      if (error && typeof error.code !== 'number') reject(error);
      else resolve({ code: Number(error?.code ?? 0), stdout, stderr });
    });
    child.stdin?.on('error', () => {}).end(input);
  });
}

/** Runs a program that must succeed, and returns its output. */
async function output(program, args, options) {
  const { code, stdout, stderr } = await run(program, args, options);
  if (code !== 0)
    throw new Error(`${program} ${args.join(' ')} exited with ${code}:\n${stderr}${stdout}`);
  return stdout.trim();
}

const docker = (...args) => output('docker', args);

const cleanups = [];

/** The last one registered runs first. */
function atEnd(cleanup) {
  cleanups.push(cleanup);
}

async function cleanUp() {
  while (cleanups.length > 0) await cleanups.pop()();
}

function tempDir() {
  const path = mkdtempSync(join(tmpdir(), 'hotfn-test-'));
  atEnd(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

/** A program that runs until it is stopped. */
class Daemon {
  /** Its latest output. */
  log = '';
  stopSignal = 'SIGTERM';

  constructor(program, args, { cwd, env } = {}) {
    this.child = spawn(program, args, { cwd, env: { ...process.env, ...env } });
    for (const stream of [this.child.stdout, this.child.stderr]) {
      stream?.on('data', (text) => (this.log = (this.log + text).slice(-1e6)));
    }
    this.exited = once(this.child, 'close').then(([code]) => code);
    atEnd(() => this.stop());
  }

  /** Resolves with the first match in its output. */
  async waitFor(pattern) {
    for (let ended = false; ;) {
      const match = pattern.exec(this.log);
      if (match) return match;
      if (ended) throw new Error(`it exited before printing ${pattern}:\n${this.log}`);
      const pause = new Promise((resolve) => setTimeout(resolve, 20, false));
      ended = await Promise.race([this.exited.then(() => true), pause]);
    }
  }

  /** Its resident memory now, or with `VmHWM` at its peak. */
  memoryMb(field = 'VmRSS') {
    const status = readFileSync(`/proc/${this.child.pid}/status`, 'utf8');
    return Number(RegExp(`${field}:\\s+(\\d+)`).exec(status)[1]) / 1024;
  }

  /** The processor time of all its threads so far. Linux counts it in hundredths of a second. */
  cpuMicros() {
    const fields = readFileSync(`/proc/${this.child.pid}/stat`, 'utf8').split(') ')[1].split(' ');
    return (Number(fields[11]) + Number(fields[12])) * 10_000;
  }

  /** The URL that an agent or a proxy listens on, once it does. */
  async url() {
    return (await this.waitFor(/listening on (https?:\S+)\s/))[1];
  }

  stop(signal = this.stopSignal) {
    this.child.kill(signal);
    return this.exited;
  }
}

const startProxy = (...args) => new Daemon('node', [HOTFN, 'proxy', '--port', '0', ...args]).url();

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

module.exports = {
  atEnd,
  cleanUp,
  Daemon,
  docker,
  freePort,
  HOTFN,
  output,
  run,
  startProxy,
  tempDir,
};
