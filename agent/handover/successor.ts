import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { HotfnError, messageOf } from '../../common';
import { type Program, spawnSuccessor } from './keeper';
import { Channel, type Identity, type ToPredecessor, type ToSuccessor } from './messages';

/** Enough for a long migration. */
const PREPARE_MS = 600_000;

export interface Successor {
  child: ChildProcess;
  channel: Channel<ToPredecessor, ToSuccessor>;
}

/** Starts a new agent, and resolves once it has checked its settings and opened the database. Nothing is given to it yet. */
export async function prepareSuccessor(
  program: Program,
  isFirst: boolean,
  identity: Identity,
  signal: AbortSignal,
): Promise<Successor> {
  const child = spawnSuccessor(program, isFirst);
  const channel = new Channel<ToPredecessor, ToSuccessor>(child);
  let reason: string | undefined;
  const giveUp = (why: string): void => {
    reason ??= why;
    child.kill('SIGKILL');
  };
  const onAbort = (): void => giveUp('the agent was told to stop');
  const timer = setTimeout(giveUp, PREPARE_MS, `it was not ready in ${PREPARE_MS / 1000} s`);
  signal.addEventListener('abort', onAbort);
  channel.on('failed', (message) => giveUp(message.reason));
  channel.on('started', () => void channel.send({ type: 'prepare', identity }));
  const ended = once(child, 'exit').then(
    ([code, name]) =>
      `it exited with ${code === null ? name : `code ${code}`}; the agent’s log may say why`,
    messageOf,
  );
  const isPrepared = await Promise.race([channel.next('prepared'), ended.then(() => false)]);
  clearTimeout(timer);
  signal.removeEventListener('abort', onAbort);
  if (isPrepared && !reason) return { child, channel };
  const ending = await ended;
  throw new HotfnError(
    'conflict',
    `the new agent did not start, and the old one goes on: ${reason ?? ending}`,
  );
}
