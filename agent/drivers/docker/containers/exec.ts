import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type Dockerode from 'dockerode';
import { HotfnError } from '../../../../common';
import { reasonOf } from '../../../../engine';
import type { Exit, Process, TerminalSize } from '../../driver';
import { readOutput } from './attach';

const EXIT_POLL_MS = 20;
const EXIT_POLLS = 100;

/**
 * The engine has no way to end a program that it has run in a container. So each is given a variable
 * of its own, and this kills the processes that have it. An image with no shell cannot run this.
 */
const KILL_MARKED =
  'for p in /proc/[0-9]*; do grep -qs "$1" "$p/environ" && kill -9 "${p#/proc/}"; done';

/** Runs a further program in a container. */
export async function execIn(
  container: Dockerode.Container,
  command: string[],
  terminal?: TerminalSize,
): Promise<Process> {
  const marker = `HOTFN_EXEC=${randomBytes(8).toString('hex')}`;
  const Tty = terminal !== undefined;
  const streams = { AttachStdin: true, AttachStdout: true, AttachStderr: true };
  const refuse = (cause: unknown): never => {
    throw new HotfnError('unavailable', `cannot run the command: ${reasonOf(cause)}`, { cause });
  };
  const Env = [marker, ...(Tty ? ['TERM=xterm'] : [])];
  const exec = await container.exec({ Cmd: command, Env, Tty, ...streams }).catch(refuse);
  const socket = await exec.start({ hijack: true, stdin: true, Tty }).catch(refuse);
  const output = readOutput(
    socket.on('error', () => {}),
    Tty,
  );
  const resizeTerminal = ({ columns, rows }: TerminalSize): Promise<void> =>
    exec.resize({ w: columns, h: rows }).then(
      () => {},
      () => {},
    );
  if (terminal) void resizeTerminal(terminal);
  return {
    stdin: socket,
    stdout: output.stdout,
    stderr: output.stderr,
    exited: output.closed.then(() => readExit(exec)).catch(() => ({})),
    resizeTerminal,
    async stop() {
      if (socket.readableEnded) return;
      output.destroy();
      await container
        .exec({ Cmd: ['/bin/sh', '-c', KILL_MARKED, 'sh', marker] })
        .then((kill) => kill.start({ Detach: true }))
        .then((response) => response.resume())
        .catch(() => {});
    },
  };
}

/** The engine may close the output a moment before it knows the code. */
async function readExit(exec: Dockerode.Exec): Promise<Exit> {
  for (let poll = 0; poll < EXIT_POLLS; poll++) {
    const { Running, ExitCode } = await exec.inspect();
    if (!Running) return { code: ExitCode ?? undefined };
    await sleep(EXIT_POLL_MS);
  }
  return {};
}
