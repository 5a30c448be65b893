import type { Writable } from 'node:stream';
import { findHeader } from '../../fdk/src/wire/headers';
import type { Keys } from '../catalog/keys';
import { formats } from '../formats';
import type { Dispatch, Reply, ReplyHead, ReplySink } from '../model/call';
import type { Target } from '../model/entities';
import { HotfnError } from '../model/errors';
import type { Slot } from '../pool/group';
import type { Pool } from '../pool/pool';
import { type Call, conclude } from './call';
import { Collector } from './collector';
import type { Container } from './containers/container';
import type { Launcher } from './containers/launcher';
import type { Records } from './records';

/** How many containers may turn out to have died unnoticed before a call gives up. */
const MAX_CONTAINERS = 4;
/** A service token outlives its call by this much, to allow for agents' clocks. */
const TOKEN_GRACE_MS = 5000;

export interface CollectOptions<Result> {
  /** A longer reply is a `bad_response`. */
  maxBytes: number;
  /** Makes sense of the reply. If it throws, the record shows the call as failed. */
  read: (reply: Reply) => Result;
  /** Keeps the request's and the reply's bodies with the record. */
  keepPayloads?: boolean;
}

/** Runs calls: finds a container, hands the call over, gives the container back, and records it. */
export class Runner {
  readonly #pool: Pool<Container>;
  readonly #launcher: Launcher;
  readonly #records: Records;
  readonly #keys: Keys;

  constructor(pool: Pool<Container>, launcher: Launcher, records: Records, keys: Keys) {
    this.#pool = pool;
    this.#launcher = launcher;
    this.#records = records;
    this.#keys = keys;
  }

  /** Runs a synchronous call whose reply goes straight to `sink`. */
  async run(call: Call, sink: ReplySink): Promise<void> {
    try {
      await this.attempt(call, sink);
      conclude(call.record);
    } catch (error) {
      conclude(call.record, error as HotfnError);
      throw error;
    } finally {
      this.#records.add(call.target, { record: call.record });
    }
  }

  /** Runs a synchronous call whose reply is needed whole. */
  async collect<Result>(call: Call, options: CollectOptions<Result>): Promise<Result> {
    const { target, request, record } = call;
    let output: Reply | undefined;
    try {
      const collector = new Collector(options.maxBytes);
      await this.attempt(call, collector);
      output = collector.reply;
      const result = options.read(output);
      conclude(record);
      return result;
    } catch (error) {
      conclude(record, redacted(HotfnError.from(error), target));
      throw error;
    } finally {
      const { body } = request;
      const keep = options.keepPayloads && Buffer.isBuffer(body);
      this.#records.add(
        target,
        keep ? { record, input: { ...request, body, depth: 0 }, output } : { record },
      );
    }
  }

  /** One try, neither concluded nor recorded. Fails with a HotfnError that holds no secret. */
  async attempt(call: Call, sink: ReplySink): Promise<void> {
    const { target, request, record } = call;
    const { format, timeout } = target.revision.spec;
    const workload = this.#launcher.workload(target);
    const watched = new StatusWatcher(call, sink);
    for (let tried = 1; ; tried++) {
      let slot: Slot<Container> | undefined;
      let began = 0;
      try {
        formats[format].check?.(request);
        slot = this.#pool.take(workload) ?? (await this.#wait(call));
        began = performance.now();
        record.cold_start = slot.cold;
        record.started_at = Date.now();
        slot.instance.log.enter(record.id);
        await slot.instance.run(this.#dispatch(call, record.started_at), watched, timeout);
        return this.#release(slot, call, began);
      } catch (thrown) {
        const error = HotfnError.from(thrown);
        if (slot) this.#release(slot, call, began, error);
        if (!error.details.unsent || tried === MAX_CONTAINERS) throw redacted(error, target);
      }
    }
  }

  #wait(call: Call): Promise<Slot<Container>> {
    const { caller, target, record } = call;
    const format = formats[target.revision.spec.format];
    return this.#pool.acquire(this.#launcher.workload(target), {
      background: record.async,
      isGone: () => caller.isGone(),
      start:
        format.environment &&
        (() =>
          this.#launcher.start(target, () =>
            format.environment?.(this.#dispatch(call, Date.now())),
          )),
    });
  }

  #dispatch({ target, request, record }: Call, now: number): Dispatch {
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
    const { usable, restMs } = slot.instance;
    // Where each call has its own container, an exit is how a call ends, and no sign of a loop.
    if (formats[target.revision.spec.format].environment) return this.#pool.release(slot, 'retire');
    if (!usable) {
      const crashed = error?.code === 'crashed' || error?.code === 'out_of_memory';
      return this.#pool.release(slot, crashed && !error.details.unsent ? 'crashed' : 'retire');
    }
    if (restMs === 0) this.#pool.release(slot, 'reuse');
    else setTimeout(() => this.#pool.release(slot, 'reuse'), restMs);
  }
}

/** Notes the reply's status in the record. */
class StatusWatcher implements ReplySink {
  constructor(
    private readonly call: Call,
    private readonly sink: ReplySink,
  ) {}

  whole(head: ReplyHead, body: Buffer): void {
    this.#note(head);
    this.sink.whole(head, body);
  }

  stream(head: ReplyHead, length: number | undefined): Writable {
    this.#note(head);
    return this.sink.stream(head, length);
  }

  #note({ status, headers }: ReplyHead): void {
    const { request, record } = this.call;
    // A direct invocation is always a 200, and carries the function's own status in a header.
    record.status_code =
      (!request.gateway && Number(findHeader(headers, 'fn-http-status'))) || status;
  }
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

let stamped = { second: 0, prefix: '' };

/** As `toISOString`, which is slow enough to show in a hot call. */
function timestamp(time: number): string {
  const millis = time % 1000;
  if (stamped.second !== time - millis) {
    stamped = { second: time - millis, prefix: new Date(time).toISOString().slice(0, 20) };
  }
  return `${stamped.prefix}${String(millis).padStart(3, '0')}Z`;
}
