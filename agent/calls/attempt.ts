import type { Duplex, Writable } from 'node:stream';
import {
  type Allowance,
  type CallRequest,
  type Config,
  type Dispatch,
  findHeader,
  HotfnError,
  type ReplyHead,
  type ReplySink,
  timestamp,
} from '../../common';
import type { Container } from '../containers/container';
import type { Launcher } from '../containers/launcher';
import { formats } from '../formats';
import type { Outcome } from '../formats/format';
import type { Slot } from '../pool/group';
import type { Pool } from '../pool/pool';
import type { Clock } from '../system/clock';
import type { Call, Parent } from './call';
import type { CallTrace } from './call-trace';
import type { ServiceTokens } from './service-tokens';

/** How many containers may turn out to have died unnoticed before a call gives up. */
const MAX_CONTAINERS = 4;

export interface AttemptParts {
  pool: Pool<Container>;
  launcher: Launcher;
  tokens: ServiceTokens;
  clock: Clock;
}

/**
 * One attempt at a call: it takes a slot, is handed to the slot's container, sees the reply pass, and
 * gives the slot back. It is all that a call allocates for that, and a free slot costs it no promise.
 */
export class Attempt implements Dispatch, ReplySink, Outcome {
  readonly id: string;
  readonly request: CallRequest;
  readonly async: boolean;
  readonly allowance: Allowance;
  deadline = '';
  serviceToken: string | undefined;
  readonly #parts: AttemptParts;
  readonly #call: Call;
  readonly #sink: ReplySink;
  readonly #trace: CallTrace | undefined;
  readonly #onEnd: (error?: HotfnError) => void;
  /** With a service account: what the call is to the calls that it makes. */
  #own: Parent | undefined;
  #slot: Slot<Container> | undefined;
  #parentSlot: Parent['slot'];
  #placeInLog = 0;
  #began = 0;
  #containers = 0;

  constructor(
    parts: AttemptParts,
    call: Call,
    sink: ReplySink,
    allowance: Allowance,
    trace: CallTrace | undefined,
    onEnd: (error?: HotfnError) => void,
  ) {
    this.id = call.record.id;
    this.request = call.request;
    this.async = call.record.async;
    this.allowance = allowance;
    this.#parts = parts;
    this.#call = call;
    this.#sink = sink;
    this.#trace = trace;
    this.#onEnd = onEnd;
  }

  get onClientGone(): Dispatch['onClientGone'] {
    return this.#call.caller.onGone;
  }

  start(): void {
    const { caller, target } = this.#call;
    this.#parentSlot = caller.parent?.slot;
    if (this.#parentSlot) this.#parentSlot.awaiting++;
    try {
      formats[target.revision.spec.format].check?.(this.request);
    } catch (thrown) {
      return this.#end(HotfnError.from(thrown));
    }
    this.#findSlot();
  }

  whole(head: ReplyHead, body: Buffer): void {
    this.#noteStatus(head);
    this.#sink.whole(head, body);
  }

  stream(head: ReplyHead, length: number | undefined): Writable {
    const seconds = this.#call.target.revision.spec.stream_timeout;
    if (seconds) this.#slot?.instance.calls.beginStream(this, seconds);
    this.#noteStatus(head);
    return this.#sink.stream(head, length);
  }

  upgrade(head: ReplyHead): Duplex {
    if (!this.#sink.upgrade) throw new TypeError('the call has no client to upgrade');
    this.#noteStatus(head);
    return this.#sink.upgrade(head);
  }

  /** The container has finished with the call. */
  settle(thrown?: unknown): void {
    const error = thrown ? HotfnError.from(thrown) : undefined;
    this.#release(this.#slot as Slot<Container>, error);
    if (error?.details.unsent && this.#containers < MAX_CONTAINERS) this.#findSlot();
    else this.#end(error);
  }

  #findSlot(): void {
    const { pool, launcher } = this.#parts;
    const { target, record } = this.#call;
    const free = pool.take(launcher.workload(target), record.isolated);
    if (free) return this.#run(free);
    this.#trace?.waiting();
    this.#waitForSlot().then(
      (slot) => this.#run(slot),
      (thrown) => this.#fail(HotfnError.from(thrown)),
    );
  }

  async #waitForSlot(): Promise<Slot<Container>> {
    const { pool, launcher } = this.#parts;
    const { caller, target, record } = this.#call;
    const isOneCall = formats[target.revision.spec.format].callsPerContainer === 'one';
    const call = { id: record.id, env: () => this.#environment() };
    launcher.checkPlacement(target);
    return pool.acquire(launcher.workload(target), {
      background: record.async,
      exclusive: record.isolated,
      nested: caller.parent !== undefined,
      isGone: () => caller.isGone(),
      start: isOneCall ? () => launcher.start(target, call) : undefined,
    });
  }

  /** A call that was held while its volume changed hands goes to the target that has it now. */
  #fail(error: HotfnError): void {
    const successor =
      error.details.superseded && this.#parts.launcher.successorOf(this.#call.target);
    if (!successor) return this.#end(error);
    this.#call.target = successor;
    this.#call.record.revision = successor.revision.number;
    this.#findSlot();
  }

  /** Reads the deadline as late as possible, because the start may have waited for the engine. */
  #environment(): Config | undefined {
    const { caller, target } = this.#call;
    if (caller.isGone()) throw new HotfnError('cancelled', 'nobody waits for the call');
    this.#setDeadline();
    return formats[target.revision.spec.format].environment?.(this);
  }

  #setDeadline(): void {
    const { target } = this.#call;
    const deadline = Date.now() + target.revision.spec.timeout * 1000;
    this.deadline = timestamp(deadline);
    if (!target.fn.service_account) return;
    this.#own ??= this.#parts.tokens.issue(this.#call, deadline);
    this.serviceToken = this.#own.token;
  }

  #run(slot: Slot<Container>): void {
    const { target, record } = this.#call;
    this.#slot = slot;
    this.#containers++;
    const { headStartMs, log } = slot.instance;
    this.#began = performance.now() - headStartMs;
    if (headStartMs > 0 && log.target) record.revision = log.target.revision.number;
    record.cold_start = slot.cold;
    record.started_at = this.#parts.clock.now() - headStartMs;
    this.#trace?.running(slot);
    this.#setDeadline();
    if (this.#own) {
      this.#own.slot = slot;
      this.#own.traceHeaders = this.#trace?.headers;
    }
    this.#placeInLog = log.enter(record.id);
    slot.instance.calls.run(this, this, target.revision.spec.timeout, this);
  }

  #noteStatus({ status, headers }: ReplyHead): void {
    // A direct invocation is always a 200, and carries the function's own status in a header.
    const own = !this.request.gateway && Number(findHeader(headers, 'fn-http-status'));
    this.#call.record.status_code = own || status;
  }

  #release(slot: Slot<Container>, error?: HotfnError): void {
    const { pool } = this.#parts;
    const { target, record } = this.#call;
    this.#trace?.ran(error);
    record.duration_ms = Math.round((performance.now() - this.#began) * 100) / 100;
    slot.instance.log.leave(this.#placeInLog);
    const { usable, cooldownMs } = slot.instance;
    // Where each call has its own container, an exit is how a call ends, and no sign of a loop.
    if (formats[target.revision.spec.format].callsPerContainer === 'one')
      return pool.release(slot, 'retire');
    if (!usable) {
      const crashed = error?.code === 'crashed' || error?.code === 'out_of_memory';
      return pool.release(slot, crashed && !error.details.unsent ? 'crashed' : 'retire');
    }
    // How long a WebSocket was open says nothing of how long calls take.
    const reason = record.status_code === 101 ? 'unused' : 'reuse';
    if (cooldownMs === 0) pool.release(slot, reason);
    else setTimeout(() => pool.release(slot, reason), cooldownMs);
  }

  #end(error?: HotfnError): void {
    if (this.#parentSlot) this.#parentSlot.awaiting--;
    if (this.#own) this.#parts.tokens.retire(this.#own);
    this.#onEnd(error);
  }
}
