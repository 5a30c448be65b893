import {
  type Allowance,
  type CallRecord,
  type Config,
  type Dispatch,
  HotfnError,
  type Reply,
  type ReplySink,
  type Target,
  timestamp,
} from '../../common';

import { formats } from '../formats';
import type { Slot } from '../pool/group';
import type { Pool } from '../pool/pool';
import type { Payloads } from './store/records';
import type { Tracer } from '../telemetry/tracing';
import { type Call, finishRecord, type Parent, type ReplyReader } from './call';
import { CallTrace } from './call-trace';
import { Collector } from '../formats/collector';
import type { Container } from '../containers/container';
import type { Launcher } from '../containers/launcher';
import type { Records } from './records';
import { redactBody, redactReply } from './redaction';
import { ReplyAllowance, ReplyBudget } from './reply-budget';
import type { ServiceTokens } from './service-tokens';
import { StatusWatcher } from './status-watcher';
import type { Clock } from '../system/clock';
import type { CallEvents } from './events';

/** How many containers may turn out to have died unnoticed before a call gives up. */
const MAX_CONTAINERS = 4;

/** How an attempt ended. A reply that its contract cannot read gives both an output and an error. */
export type Outcome<Result> =
  { output: Reply; result: Result; error?: undefined } | { output?: Reply; error: HotfnError };

interface Attempt {
  readonly call: Call;
  readonly allowance: Allowance;
  readonly trace: CallTrace | undefined;
  /** With a service account: what the call is to the calls that it makes. */
  own: Parent | undefined;
}

export interface CollectOptions<Result> {
  /** A longer reply is a `bad_response`. */
  maxBytes: number;
  read: ReplyReader<Result>;
  /** Keeps the request's and the reply's bodies with the record. */
  keepPayloads?: boolean;
}

interface RunnerParts {
  pool: Pool<Container>;
  launcher: Launcher;
  records: Records;
  tokens: ServiceTokens;
  tracer: Tracer | undefined;
  clock: Clock;
  events: CallEvents;
}

/** Runs calls: finds a container, hands the call over, gives the container back, and records it. */
export class Runner {
  readonly #pool: Pool<Container>;
  readonly #launcher: Launcher;
  readonly #records: Records;
  readonly #tokens: ServiceTokens;
  readonly #tracer: Tracer | undefined;
  readonly #clock: Clock;
  readonly #events: CallEvents;
  readonly #budget = new ReplyBudget();

  constructor(parts: RunnerParts) {
    this.#pool = parts.pool;
    this.#launcher = parts.launcher;
    this.#records = parts.records;
    this.#tokens = parts.tokens;
    this.#tracer = parts.tracer;
    this.#clock = parts.clock;
    this.#events = parts.events;
  }

  /** Runs a synchronous call whose reply goes straight to `sink`. */
  async run(call: Call, sink: ReplySink): Promise<void> {
    const allowance = new ReplyAllowance(this.#budget, call.record.fn_id);
    const trace = this.#tracer && new CallTrace(this.#tracer, call);
    try {
      await this.#attempt({ call, allowance, trace, own: undefined }, sink);
      finishRecord(call.record, this.#clock.now());
    } catch (error) {
      finishRecord(call.record, this.#clock.now(), error as HotfnError);
      throw error;
    } finally {
      allowance.release();
      trace?.end();
      this.#records.add({ record: call.record });
      this.#events.emit('finished', call);
    }
  }

  /** Runs a synchronous call whose reply is needed whole. */
  async collect<Result>(call: Call, options: CollectOptions<Result>): Promise<Result> {
    const outcome = await this.fetch(call, options);
    const payloads = options.keepPayloads && (await storedPayloads(call, outcome.output));
    this.#records.add({ record: call.record, ...payloads });
    if (outcome.error) throw outcome.error;
    return outcome.result;
  }

  /** Makes one attempt for a whole reply and concludes the record, which it leaves to be stored. */
  async fetch<Result>(
    call: Call,
    { maxBytes, read }: CollectOptions<Result>,
  ): Promise<Outcome<Result>> {
    const allowance = new ReplyAllowance(this.#budget, call.record.fn_id);
    const trace = this.#tracer && new CallTrace(this.#tracer, call);
    const collector = new Collector(maxBytes, allowance);
    let output: Reply | undefined;
    try {
      await this.#attempt({ call, allowance, trace, own: undefined }, collector);
      output = await collector.reply();
      const result = await read(output, call);
      finishRecord(call.record, this.#clock.now());
      return { output, result };
    } catch (thrown) {
      const error = redacted(HotfnError.from(thrown), call.target);
      finishRecord(call.record, this.#clock.now(), error);
      return { output, error };
    } finally {
      allowance.release();
      trace?.end();
      this.#events.emit('finished', call);
    }
  }

  /** Records a synchronous call that failed before it had a target to run on. */
  recordRefusal(record: CallRecord, error: HotfnError): void {
    finishRecord(record, this.#clock.now(), error);
    this.#records.add({ record });
  }

  /** Fails with a HotfnError that holds no secret. */
  async #attempt(attempt: Attempt, sink: ReplySink): Promise<void> {
    const { call, trace } = attempt;
    const { caller, target, request, record } = call;
    const { format, timeout } = target.revision.spec;
    const workload = this.#launcher.workload(target);
    const watched = new StatusWatcher(call, sink);
    const parentSlot = caller.parent?.slot;
    if (parentSlot) parentSlot.awaiting++;
    try {
      formats[format].check?.(request);
      for (let tried = 1; ; tried++) {
        const slot = this.#pool.take(workload, record.isolated) ?? (await this.#wait(attempt));
        const began = performance.now();
        record.cold_start = slot.cold;
        record.started_at = this.#clock.now();
        trace?.running(slot);
        const dispatch = this.#dispatch(attempt);
        if (attempt.own) {
          attempt.own.slot = slot;
          attempt.own.traceHeaders = trace?.headers;
        }
        slot.instance.log.enter(record.id);
        try {
          await slot.instance.run(dispatch, watched, timeout);
        } catch (thrown) {
          const error = HotfnError.from(thrown);
          this.#release(slot, attempt, began, error);
          if (error.details.unsent && tried < MAX_CONTAINERS) continue;
          throw error;
        }
        return this.#release(slot, attempt, began);
      }
    } catch (thrown) {
      throw redacted(HotfnError.from(thrown), target);
    } finally {
      if (parentSlot) parentSlot.awaiting--;
      if (attempt.own) this.#tokens.retire(attempt.own);
    }
  }

  #wait(attempt: Attempt): Promise<Slot<Container>> {
    const { caller, target, record } = attempt.call;
    const format = formats[target.revision.spec.format];
    attempt.trace?.waiting();
    const environment = (): Config | undefined => {
      // Read the deadline as late as possible, because the start may have waited for the engine.
      if (caller.isGone()) throw new HotfnError('cancelled', 'nobody waits for the call');
      return format.environment?.(this.#dispatch(attempt));
    };
    const startOwn = (): Promise<Container> => this.#launcher.start(target, environment);
    return this.#pool.acquire(this.#launcher.workload(target), {
      background: record.async,
      exclusive: record.isolated,
      nested: caller.parent !== undefined,
      isGone: () => caller.isGone(),
      start: format.callsPerContainer === 'one' ? startOwn : undefined,
    });
  }

  #dispatch(attempt: Attempt): Dispatch {
    const { call, allowance } = attempt;
    const { caller, target, request, record } = call;
    const deadline = Date.now() + target.revision.spec.timeout * 1000;
    if (target.fn.service_account) attempt.own ??= this.#tokens.issue(call, deadline);
    return {
      id: record.id,
      request,
      deadline: timestamp(deadline),
      async: record.async,
      serviceToken: attempt.own?.token,
      allowance,
      onClientGone: caller.onGone,
    };
  }

  #release(
    slot: Slot<Container>,
    { call: { target, record }, trace }: Attempt,
    began: number,
    error?: HotfnError,
  ): void {
    trace?.ran(error);
    record.duration_ms = Math.round((performance.now() - began) * 100) / 100;
    slot.instance.log.leave(record.id);
    const { usable, cooldownMs } = slot.instance;
    // Where each call has its own container, an exit is how a call ends, and no sign of a loop.
    if (formats[target.revision.spec.format].callsPerContainer === 'one') {
      return this.#pool.release(slot, 'retire');
    }
    if (!usable) {
      const crashed = error?.code === 'crashed' || error?.code === 'out_of_memory';
      return this.#pool.release(slot, crashed && !error.details.unsent ? 'crashed' : 'retire');
    }
    // How long a WebSocket was open says nothing of how long calls take.
    const reason = record.status_code === 101 ? 'unused' : 'reuse';
    if (cooldownMs === 0) this.#pool.release(slot, reason);
    else setTimeout(() => this.#pool.release(slot, reason), cooldownMs);
  }
}

/** Only the bodies are of use later, and the headers may hold the caller's credentials. */
async function storedPayloads({ target, request }: Call, output?: Reply): Promise<Payloads> {
  if (!Buffer.isBuffer(request.body)) return {};
  const body = (await redactBody(request.body, target.redact)) ?? request.body;
  return {
    input: { ...request, headers: [], body, depth: 0 },
    output: output && (await redactReply(output, target.redact)),
  };
}

function redacted({ code, message, details }: HotfnError, { redact }: Target): HotfnError {
  const { failure } = details;
  return new HotfnError(code, redact(message), {
    ...details,
    failure: failure && {
      errorMessage: redact(failure.errorMessage),
      errorType: redact(failure.errorType),
      stackTrace: failure.stackTrace.map(redact),
    },
  });
}
