import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Responder } from '../../fdk/src/internal';
import { serveBytes } from '../shared/bytes';
import { runHost } from '../shared/host';
import { namedError } from '../shared/named-error';

/** How much of stderr a failed call's error quotes. The log has all of it. */
const QUOTED_STDERR = 2000;
/** A container may have 512 processes and threads, and a program often has several. */
const MAX_RUNNING = 64;

runHost({
  fromFolder: () =>
    process.env.FN_HANDLER ? serveProgram(resolve(process.env.FN_HANDLER)) : undefined,
  fromCode(code) {
    const folder = mkdtempSync(join(tmpdir(), 'program-'));
    process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
    const path = join(folder, 'function');
    writeFileSync(path, code, { mode: 0o500 });
    return serveProgram(path);
  },
});

function serveProgram(path: string): Responder {
  // Reading process.env is slow, and spawn would read all of it for each call.
  const env = { ...process.env };
  const waiting: (() => void)[] = [];
  let running = 0;

  return serveBytes(async (input, { deadline }) => {
    if (running < MAX_RUNNING) running++;
    else await new Promise<void>((start) => waiting.push(start));
    try {
      if (Date.parse(deadline) < Date.now()) {
        throw namedError('ExitError', 'the call timed out before its program could start');
      }
      return await run(path, env, input);
    } finally {
      // The place goes straight to the call that has waited longest.
      const next = waiting.shift();
      if (next) next();
      else running--;
    }
  });
}

function run(path: string, env: NodeJS.ProcessEnv, input: Buffer): Promise<Buffer> {
  return new Promise((done, fail) => {
    const child = spawn(path, { env });
    const output: Buffer[] = [];
    let stderr = '';
    child.on('error', (error: NodeJS.ErrnoException) => {
      const hint = error.code === 'ENOENT' ? ': link it statically (CGO_ENABLED=0)' : '';
      fail(namedError('ExitError', `the program cannot start (${error.code})${hint}`));
    });
    child.stdout.on('data', (chunk: Buffer) => output.push(chunk));
    child.stderr.on('data', (chunk: Buffer) => {
      process.stderr.write(chunk);
      stderr = (stderr + chunk.toString()).slice(-QUOTED_STDERR);
    });
    child.on('close', (status, signal) => {
      if (status === 0) return done(Buffer.concat(output));
      const ending = signal ? `was killed by ${signal}` : `exited with status ${status}`;
      fail(
        namedError('ExitError', `the program ${ending}${stderr.trim() && `: ${stderr.trim()}`}`),
      );
    });
    // A program need not read its input.
    child.stdin.on('error', () => {}).end(input);
  });
}
