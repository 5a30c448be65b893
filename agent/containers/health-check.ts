import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, type Healthcheck, messageOf, type Target } from '../../common';
import type { Container } from './container';
import { askServer } from './probe';

const QUOTED_LENGTH = 200;
/** Output is redacted before it is cut, so this much is held. */
const HELD_LENGTH = 16_384;

export function wordsOf(command: Command): string[] {
  return typeof command === 'string' ? ['/bin/sh', '-c', command] : command;
}

/** Runs a health check once. Gives the reason for which it failed, if it did. */
export async function checkHealth(
  container: Container,
  { path, command = [], timeout }: Healthcheck,
  { host, redact }: Target,
): Promise<string | undefined> {
  if (!path) return runCommand(container, command, timeout, redact).catch(messageOf);
  const channel = container.openChannel();
  if (!channel) return 'it has no port';
  const { status = 0, problem } = await askServer(
    channel,
    { method: 'GET', path, host },
    timeout * 1000,
  );
  if (problem) return `GET ${path} ${problem}`;
  return status < 400 ? undefined : `GET ${path} answered with status ${status}`;
}

async function runCommand(
  { sandbox }: Container,
  command: Command,
  seconds: number,
  redact: Target['redact'],
): Promise<string | undefined> {
  const process = await sandbox.exec(wordsOf(command));
  let output = '';
  for (const stream of [process.stdout, process.stderr])
    stream
      .setEncoding('utf8')
      .on('data', (text: string) => (output = (output + text).slice(0, HELD_LENGTH)));
  process.stdin?.end();
  const exit = await Promise.race([
    process.exited,
    sleep(seconds * 1000, undefined, { ref: false }),
  ]);
  await process.stop();
  if (exit?.code === 0) return undefined;
  const outcome = exit ? `exited with code ${exit.code}` : `did not end in ${seconds} s`;
  const quote = redact(output).trim().replace(/\s+/g, ' ').slice(0, QUOTED_LENGTH);
  return `the command ${outcome}${quote && `: ${quote}`}`;
}
