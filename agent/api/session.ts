import type { IncomingMessage, ServerResponse } from 'node:http';
import { finished } from 'node:stream/promises';
import type { WebSocket } from 'ws';
import { z } from 'zod';
import { type AgentMessage, HotfnError, MB, STREAM_BYTES, tryJson } from '../../common';
import { commandWords, parse } from '../../common/schemas';
import type { CommandOptions, RunningCommand } from '../containers/commands';
import type { Process } from '../drivers/driver';
import { acceptWebSocket } from './websocket';

const FIRST_MESSAGE_MS = 30_000;

const side = z.int().min(1).max(10_000);
const terminal = z.object({ columns: side, rows: side }).optional();
const firstMessage = z.object({ command: commandWords.min(1, 'must not be empty'), terminal });
const laterMessage = z.object({ terminal, stdin_ended: z.boolean().optional() });

type Start = (command: string[], options: CommandOptions) => Promise<RunningCommand>;

/** Takes a WebSocket, runs the command that its client names, and ends that when the client leaves. */
export function serveSession(
  req: IncomingMessage,
  res: ServerResponse,
  start: Start,
): Promise<void> {
  return acceptWebSocket(req, res, 1 * MB, (client) => runSession(client, start));
}

async function runSession(client: WebSocket, start: Start): Promise<void> {
  const closed = new Promise<undefined>((resolve) =>
    client.on('error', () => {}).on('close', () => resolve(undefined)),
  );
  const silence = setTimeout(() => client.terminate(), FIRST_MESSAGE_MS);
  // One read may hold several messages, which come even while the connection is paused.
  const early: [data: Buffer, isBinary: boolean][] = [];
  let running: RunningCommand | undefined;
  let last: AgentMessage;
  try {
    const first = await new Promise<Buffer | undefined>((resolve) => {
      void closed.then(resolve);
      client.once('message', (data: Buffer) => {
        client.on('message', (...message: (typeof early)[number]) => early.push(message)).pause();
        resolve(data);
      });
    });
    clearTimeout(silence);
    const { command, terminal } = parse(firstMessage, first && tryJson(first));
    running = await start(command, { terminal, isGone: () => client.readyState !== client.OPEN });
    const exit = await Promise.race([connect(client, running.process, early), closed]);
    last =
      exit?.code === undefined
        ? { error: 'the command’s container was removed, or its agent stopped' }
        : { exit_code: exit.code };
    if (exit?.outOfMemory) last.error = 'the command ran out of memory';
  } catch (thrown) {
    last = { error: HotfnError.from(thrown).message };
  }
  await running?.end();
  client.removeAllListeners('message').resume();
  client.send(JSON.stringify(last), () => client.close());
}

/** Carries the streams under backpressure, and resolves with the exit once all output has been sent. */
async function connect(client: WebSocket, process: Process, early: [Buffer, boolean][]) {
  const { stdin } = process;
  const take = (data: Buffer, isBinary: boolean): void => {
    if (isBinary) {
      if (stdin?.writable && !stdin.write(data)) client.pause();
      return;
    }
    const { terminal, stdin_ended } = laterMessage.safeParse(tryJson(data)).data ?? {};
    if (terminal) void process.resizeTerminal?.(terminal);
    if (stdin_ended) stdin?.end();
  };
  client.removeAllListeners('message').on('message', take).resume();
  for (const message of early) take(...message);
  for (const event of ['drain', 'close']) stdin?.on(event, () => client.resume());
  const outputs = (['stdout', 'stderr'] as const).map((name) => {
    const stream = process[name];
    stream.on('data', (chunk: Buffer) => {
      stream.pause();
      client.send(Buffer.concat([Buffer.of(STREAM_BYTES[name]), chunk]), () => stream.resume());
    });
    return finished(stream).catch(() => {});
  });
  await Promise.all(outputs);
  return process.exited;
}
