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
import type { Keys } from '../catalog/keys';
import { formats } from '../formats';
import type { Slot } from '../pool/group';
import type { Pool } from '../pool/pool';
import type { Payloads } from '../store/records';
import { type Call, finishRecord, type ReplyReader } from './call';
import { Collector } from '../formats/collector';
import type { Container } from '../containers/container';
import type { Launcher } from '../containers/launcher';
import type { Records } from './records';
import { redactBody, redactReply } from './redaction';
import { ReplyAllowance, ReplyBudget } from './reply-budget';
import { StatusWatcher } from './status-watcher';

/** How many containers may turn out to have died unnoticed before a call gives up. */
const MAX_CONTAINERS = 4;
/** A service token outlives its call by this much, to allow for agents' clocks. */
const TOKEN_GRACE_MS = 5000;

/** How an attempt ended. A reply that its contract cannot read gives both an output and an error. */
export type Outcome<Result> =
  { output: Reply; result: Result; error?: undefined } | { output?: Reply; error: HotfnError };

export interface CollectOptions<Result> {
  /** A longer reply is a `bad_response`. */
  maxBytes: number;
  read: ReplyReader<Result>;
  /** Keeps the request's and the reply's bodies with the record. */
  keepPayloads?: boolean;
}

/** Runs calls: finds a container, hands the call over, gives the container back, and records it. */
export class Runner {
  readonly #pool: Pool<Container>;
  readonly #launcher: Launcher;
  readonly #records: Records;
  readonly #keys: Keys;
  readonly #budget = new ReplyBudget();

  constructor(pool: Pool<Container>, launcher: Launcher, records: Records, keys: Keys) {
    this.#pool = pool;
    this.#launcher = launcher;
    this.#records = records;
    this.#keys = keys;
  }

  /** Runs a synchronous call whose reply goes straight to `sink`. */
  async run(call: Call, sink: ReplySink): Promise<void> {
    const allowance = new ReplyAllowance(this.#budget, call.record.fn_id);
    try {
      await this.#attempt(call, sink, allowance);
      finishRecord(call.record);
    } catch (error) {
      finishRecord(call.record, error as HotfnError);
      throw error;
    } finally {
      allowance.release();
      this.#records.add({ record: call.record });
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
    const collector = new Collector(maxBytes, allowance);
    let output: Reply | undefined;
    try {
      await this.#attempt(call, collector, allowance);
      output = await collector.reply();
      const result = await read(output, call);
      finishRecord(call.record);
      return { output, result };
    } catch (thrown) {
      const error = redacted(HotfnError.from(thrown), call.target);
      finishRecord(call.record, error);
      return { output, error };
    } finally {
      allowance.release();
    }
  }

  /** Records a synchronous call that failed before it had a target to run on. */
  recordRefusal(record: CallRecord, error: HotfnError): void {
    finishRecord(record, error);
    this.#records.add({ record });
  }

  /** Fails with a HotfnError that holds no secret. */
  async #attempt(call: Call, sink: ReplySink, allowance: ReplyAllowance): Promise<void> {
    const { target, request, record } = call;
    const { format, timeout } = target.revision.spec;
    const workload = this.#launcher.workload(target);
    const watched = new StatusWatcher(call, sink);
    for (let tried = 1; ; tried++) {
      let slot: Slot<Container> | undefined;
      let began = 0;
      try {
        formats[format].check?.(request);
        slot = this.#pool.take(workload) ?? (await this.#wait(call, allowance));
        began = performance.now();
        record.cold_start = slot.cold;
        record.started_at = Date.now();
        slot.instance.log.enter(record.id);
        await slot.instance.run(
          this.#dispatch(call, record.started_at, allowance),
          watched,
          timeout,
        );
        return this.#release(slot, call, began);
      } catch (thrown) {
        const error = HotfnError.from(thrown);
        if (slot) this.#release(slot, call, began, error);
        if (error.details.unsent && tried < MAX_CONTAINERS) continue;
        throw redacted(error, target);
      }
    }
  }

  #wait(call: Call, allowance: Allowance): Promise<Slot<Container>> {
    const { caller, target, record } = call;
    const format = formats[target.revision.spec.format];
    const environment = (): Config | undefined => {
      // Its container's start is the call's, and may have waited long for the engine.
      if (caller.isGone()) throw new HotfnError('cancelled', 'nobody waits for the call');
      return format.environment?.(this.#dispatch(call, Date.now(), allowance));
    };
    const startOwn = (): Promise<Container> => this.#launcher.start(target, environment);
    return this.#pool.acquire(this.#launcher.workload(target), {
      background: record.async,
      isGone: () => caller.isGone(),
      start: format.callsPerContainer === 'one' ? startOwn : undefined,
    });
  }

  #dispatch(
    { caller, target, request, record }: Call,
    now: number,
    allowance: Allowance,
  ): Dispatch {
    const { fn, revision } = target;
    const deadline = now + revision.spec.timeout * 1000;
    const serviceToken = fn.service_account
      ? this.#keys.serviceToken(fn.app_id, deadline + TOKEN_GRACE_MS)
      : undefined;
    return {
      id: record.id,
      request,
      deadline: timestamp(deadline),
      async: record.async,
      serviceToken,
      allowance,
      onClientGone: caller.onGone,
    };
  }

  #release(
    slot: Slot<Container>,
    { target, record }: Call,
    began: number,
    error?: HotfnError,
  ): void {
    record.duration_ms = Math.round((performance.now() - began) * 100) / 100;
    slot.instance.log.leave();
    const { usable, cooldownMs } = slot.instance;
    // Where each call has its own container, an exit is how a call ends, and no sign of a loop.
    if (formats[target.revision.spec.format].callsPerContainer === 'one')
      return this.#pool.release(slot, 'retire');
    if (!usable) {
      const crashed = error?.code === 'crashed' || error?.code === 'out_of_memory';
      return this.#pool.release(slot, crashed && !error.details.unsent ? 'crashed' : 'retire');
    }
    if (cooldownMs === 0) this.#pool.release(slot, 'reuse');
    else setTimeout(() => this.#pool.release(slot, 'reuse'), cooldownMs);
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
