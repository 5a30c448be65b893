import { Writable } from 'node:stream';
import { type Dispatch, HotfnError, messageOf, type ReplySink, timestamp } from '../../common';
import { awaitOutcome, type Channel, ChannelClosed } from '../formats/format';

export interface Question {
  method: 'GET' | 'HEAD';
  path: string;
  host?: string;
}

/** The status of a server's answer, or what happened instead. */
export type Answer =
  { status: number; problem?: undefined } | { status?: undefined; problem: string };

/** Sends a server a request of the agent's own, which makes no record. It closes the channel. */
export async function askServer(
  channel: Channel,
  { method, path, host }: Question,
  timeoutMs: number,
): Promise<Answer> {
  const headers = ['Host', host ?? 'localhost', 'User-Agent', 'hotfn'];
  const call: Dispatch = {
    id: '',
    request: { gateway: true, method, url: path, headers, body: Buffer.alloc(0) },
    deadline: timestamp(Date.now() + timeoutMs),
    async: false,
    serviceToken: undefined,
    allowance: { hold() {} },
  };
  let status = 0;
  const sink: ReplySink = {
    whole: (head) => (status = head.status),
    stream(head) {
      status = head.status;
      return new Writable({ write: (_chunk, _encoding, done) => done() });
    },
  };
  const close = (): void =>
    channel.close(new HotfnError('timeout', `got no answer in ${Math.ceil(timeoutMs / 1000)} s`));
  const timer = setTimeout(close, timeoutMs);
  try {
    await awaitOutcome((outcome) => channel.send(call, sink, outcome));
    return { status };
  } catch (error) {
    if (status > 0) return { status };
    return {
      problem: error instanceof ChannelClosed ? 'had its connection closed' : messageOf(error),
    };
  } finally {
    clearTimeout(timer);
    close();
  }
}
