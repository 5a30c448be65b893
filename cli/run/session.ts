import {
  type AgentMessage,
  type ClientMessage,
  STREAM_BYTES,
  type TerminalSize,
} from '../../common';
import { type Api, parseJson } from '../api/client';
import { openWebSocket } from '../api/websocket';
import { CliError } from '../errors';
import { say } from '../output';

export interface SessionOptions {
  interactive?: boolean;
  tty?: boolean;
}

const terminalSize = (): TerminalSize => ({
  columns: process.stdout.columns || 80,
  rows: process.stdout.rows || 24,
});

/** Runs a command through the agent with this process's own streams, and gives its exit code. */
export async function runSession(
  api: Api,
  path: string,
  command: string[],
  { interactive, tty }: SessionOptions,
): Promise<number> {
  const { stdin, stdout, stderr } = process;
  if (tty && !stdin.isTTY) throw new CliError('-t needs a terminal, and stdin is not one');
  const agent = await openWebSocket(api, path);
  const send = (message: ClientMessage): void => agent.send(JSON.stringify(message));
  const resize = (): void => send({ terminal: terminalSize() });
  let last: AgentMessage = {};
  agent.on('message', (data: Buffer, isBinary) => {
    if (!isBinary) {
      last = parseJson(data.toString()) ?? {};
      return;
    }
    const stream = data[0] === STREAM_BYTES.stdout ? stdout : stderr;
    if (stream.write(data.subarray(1)) || agent.isPaused) return;
    agent.pause();
    stream.once('drain', () => agent.resume());
  });
  const closed = new Promise((resolve) => agent.on('close', resolve));
  agent.resume();

  send({ command, terminal: tty ? terminalSize() : undefined });
  if (tty) {
    stdin.setRawMode(true);
    stdout.on('resize', resize);
  }
  // What is piped in always passes. The keyboard does only if that is asked for.
  if (stdin.isTTY && !interactive && !tty) send({ stdin_ended: true });
  else {
    stdin
      .on('end', () => send({ stdin_ended: true }))
      .on('data', (chunk: Buffer) => {
        stdin.pause();
        agent.send(chunk, () => stdin.resume());
      });
  }
  await closed;
  if (tty) stdin.setRawMode(false);
  stdout.off('resize', resize);
  stdin.destroy();
  if (last.exit_code === undefined)
    throw new CliError(
      last.error ?? 'the connection to the agent closed before the command had ended',
    );
  if (last.error) say(`hotfn: ${last.error}`);
  return last.exit_code;
}
