import { type Dispatch, FramingError, isWhitespace, type ReplySink } from '../../common';
import type { Sandbox } from '../drivers/driver';
import {
  type Channel,
  ChannelClosed,
  type ChannelEvents,
  isAnswered,
  type Outcome,
} from './format';
import type { Wire } from './tunnel';

// One pair of pipes carries every call, and nothing in a plain reply says whose it is. So the
// channel has a cooldown after each reply, to see a second one come before the next call could be given
// it. A function that echoes the call's id needs none.
const FIRST_CALLS = 3;
const FIRST_COOLDOWN_MS = 50;
const COOLDOWN_MS = 2;

/** One call on the pipes. */
export interface StdioExchange {
  /** Takes output. Returns what follows the reply, if the reply ends in this chunk. */
  push(chunk: Buffer): Buffer | undefined;
  finish(): void;
  fail(error: Error): void;
  /** Whether the output's closing ends the reply. */
  readonly endsAtClose: boolean;
  /** Whether the whole request has been written. */
  readonly sent: boolean;
  readonly keepAlive: boolean;
}

export interface StdioCall {
  call: Dispatch;
  sink: ReplySink;
  wire: Wire;
  /** Tell it the call id that the reply carries. It throws if that is another call's. */
  checkEcho: (id: unknown) => void;
  settle: (error?: Error) => void;
}

/** Calls one after another on a sandbox's stdin and stdout. */
export class StdioChannel implements Channel {
  cooldownMs = 0;
  readonly #wire: Wire;
  readonly #events: ChannelEvents;
  readonly #begin: (call: StdioCall) => StdioExchange;
  #exchange: StdioExchange | undefined;
  #calls = 0;
  #ended = false;

  constructor(sandbox: Sandbox, events: ChannelEvents, begin: (call: StdioCall) => StdioExchange) {
    if (!sandbox.stdin) throw new TypeError('the sandbox has no stdin');
    this.#wire = { input: sandbox.stdin, output: sandbox.stdout };
    this.#events = events;
    this.#begin = begin;
  }

  send(call: Dispatch, sink: ReplySink, outcome: Outcome): void {
    if (this.#ended) return outcome.settle(new ChannelClosed(true));
    // Output waits for the first call: a function may write its reply before it reads.
    if (this.#calls++ === 0) this.#listen();
    this.cooldownMs = this.#calls <= FIRST_CALLS ? FIRST_COOLDOWN_MS : COOLDOWN_MS;
    const checkEcho = (id: unknown): void => {
      if (id === call.id) this.cooldownMs = 0;
      else if (id) throw new FramingError('it names another call');
    };
    const settle = (error?: Error): void => {
      const exchange = this.#exchange;
      this.#exchange = undefined;
      const answered = !error || isAnswered(error);
      if (answered && !exchange?.keepAlive) this.#events.onUnusable('it ended its output');
      else if (answered && (!exchange?.sent || this.#wire.input.writableLength > 0)) {
        this.#events.onUnusable('it answered before it had read the request');
      }
      outcome.settle(error);
    };
    this.#exchange = this.#begin({ call, sink, wire: this.#wire, checkEcho, settle });
  }

  close(error: Error): void {
    this.#ended = true;
    this.#exchange?.fail(error);
  }

  #listen(): void {
    this.#wire.output.on('data', (chunk: Buffer) => {
      if (this.#ended) return;
      const exchange = this.#exchange;
      const surplus = exchange ? exchange.push(chunk) : chunk;
      if (!surplus) return;
      if (!surplus.every(isWhitespace)) {
        this.#ended = true;
        this.#events.onUnusable('it printed on stdout after its reply', surplus.toString().trim());
      }
      exchange?.finish();
    });
    this.#wire.output.on('close', () => {
      this.#ended = true;
      if (this.#exchange?.endsAtClose) this.#exchange.finish();
      else this.#exchange?.fail(new ChannelClosed());
    });
  }
}
