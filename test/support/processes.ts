import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from './build-images';

export const HOTFN = join(ROOT, 'dist/cli/main.js');

export interface RunOptions {
  cwd?: string;
  env?: Record<string, string | undefined>;
  input?: string | Buffer;
}

/** Runs a program to its end. It never rejects for an exit code. */
export function run(program: string, args: string[], { cwd, env, input }: RunOptions = {}) {
  return new Promise<{ code: number; stdout: string; stderr: string }>((resolve, reject) => {
    const options = { cwd, env: { ...process.env, ...env }, maxBuffer: 256 << 20 };
    const child = execFile(program, args, options, (error, stdout, stderr) => {
      if (error && typeof error.code !== 'number') reject(error);
      else resolve({ code: Number(error?.code ?? 0), stdout, stderr });
    });
    child.stdin?.on('error', () => {}).end(input);
  });
}

/** Runs a program that must succeed, and returns its output. */
export async function output(program: string, args: string[], options?: RunOptions) {
  const { code, stdout, stderr } = await run(program, args, options);
  if (code !== 0)
    throw new Error(`${program} ${args.join(' ')} exited with ${code}:\n${stderr}${stdout}`);
  return stdout.trim();
}

export const docker = (...args: string[]) => output('docker', args);

const cleanups: (() => unknown)[] = [];

/** Runs when the test file ends, the last registered first. */
export function atEnd(cleanup: () => unknown) {
  cleanups.push(cleanup);
}

afterAll(async () => {
  for (const cleanup of cleanups.reverse()) await cleanup();
});

export function tempDir() {
  const path = mkdtempSync(join(tmpdir(), 'hotfn-test-'));
  atEnd(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

/** A program that runs until it is stopped, at the latest when the test file ends. */
export class Daemon {
  /** Its latest output. */
  log = '';
  stopSignal: NodeJS.Signals = 'SIGTERM';
  readonly child: ChildProcess;
  readonly exited: Promise<number | null>;

  constructor(program: string, args: string[], { cwd, env }: RunOptions = {}) {
    this.child = spawn(program, args, { cwd, env: { ...process.env, ...env } });
    for (const stream of [this.child.stdout, this.child.stderr]) {
      stream?.on('data', (text) => (this.log = (this.log + text).slice(-1e6)));
    }
    this.exited = once(this.child, 'close').then(([code]) => code);
    atEnd(() => this.stop());
  }

  /** Resolves with the first match in its output. */
  async waitFor(pattern: RegExp) {
    for (let ended = false; ;) {
      const match = pattern.exec(this.log);
      if (match) return match;
      if (ended) throw new Error(`it exited before printing ${pattern}:\n${this.log}`);
      const pause = new Promise<boolean>((resolve) => setTimeout(resolve, 20, false));
      ended = await Promise.race([this.exited.then(() => true), pause]);
    }
  }

  stop(signal = this.stopSignal) {
    this.child.kill(signal);
    return this.exited;
  }
}
