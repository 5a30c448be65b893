import { type CallRecord, HotfnError, type Reply, type ReplySink, type Target } from '../../common';
import { Collector } from '../formats/collector';
import type { Tracer } from '../telemetry/tracing';
import { Attempt, type AttemptParts } from './attempt';
import { type Call, finishRecord, type ReplyReader } from './call';
import { CallTrace } from './call-trace';
import type { CallEvents } from './events';
import type { Records } from './records';
import { redactBody, redactReply } from './redaction';
import { ReplyAllowance, ReplyBudget } from './reply-budget';
import type { Payloads } from './store/records';

/** How an attempt ended. A reply that its contract cannot read gives both an output and an error. */
export type Fetched<Result> =
  { output: Reply; result: Result; error?: undefined } | { output?: Reply; error: HotfnError };

export interface CollectOptions<Result> {
  /** A longer reply is a `bad_response`. */
  maxBytes: number;
  read: ReplyReader<Result>;
  /** Puts a sink before the one that collects, which may take a reply for itself. `read` then gets an empty one. */
  intercept?: (collector: ReplySink) => ReplySink;
  /** Keeps the request's and the reply's bodies with the record. */
  keepPayloads?: boolean;
}

interface Parts extends AttemptParts {
  records: Records;
  tracer: Tracer | undefined;
  events: CallEvents;
}

/** Runs calls, and concludes their records. It fails with HotfnErrors that hold no secret. */
export class Runner {
  readonly #parts: Parts;
  readonly #budget = new ReplyBudget();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Runs a synchronous call whose reply goes straight to `sink`. */
  run(call: Call, sink: ReplySink): Promise<void> {
    const { tracer, records } = this.#parts;
    const allowance = new ReplyAllowance(this.#budget, call.record.fn_id);
    const trace = tracer && new CallTrace(tracer, call);
    return new Promise((resolve, reject) => {
      new Attempt(this.#parts, call, sink, allowance, trace, (failure) => {
        const error = this.#conclude(call, allowance, trace, failure);
        if (!error?.details.elsewhere) records.add(call.record);
        if (error) reject(error);
        else resolve();
      }).start();
    });
  }

  /** Runs a synchronous call whose reply is needed whole. */
  async collect<Result>(call: Call, options: CollectOptions<Result>): Promise<Result> {
    const fetched = await this.fetch(call, options);
    const payloads = options.keepPayloads ? await storedPayloads(call, fetched.output) : undefined;
    if (!fetched.error?.details.elsewhere) this.#parts.records.add(call.record, payloads);
    if (fetched.error) throw fetched.error;
    return fetched.result;
  }

  /** Makes one attempt for a whole reply and concludes the record, which it leaves to be stored. */
  async fetch<Result>(
    call: Call,
    { maxBytes, read, intercept }: CollectOptions<Result>,
  ): Promise<Fetched<Result>> {
    const { tracer } = this.#parts;
    const allowance = new ReplyAllowance(this.#budget, call.record.fn_id);
    const trace = tracer && new CallTrace(tracer, call);
    const collector = new Collector(maxBytes, allowance);
    const sink = intercept?.(collector) ?? collector;
    let output: Reply | undefined;
    try {
      const failure = await new Promise<HotfnError | undefined>((resolve) => {
        new Attempt(this.#parts, call, sink, allowance, trace, resolve).start();
      });
      if (failure) throw failure;
      output = await collector.reply();
      const result = await read(output, call);
      this.#conclude(call, allowance, trace);
      return { output, result };
    } catch (thrown) {
      return {
        output,
        error: this.#conclude(call, allowance, trace, HotfnError.from(thrown)) as HotfnError,
      };
    }
  }

  /** Records a synchronous call that failed before it had a target to run on. */
  recordRefusal(record: CallRecord, error: HotfnError): void {
    finishRecord(record, this.#parts.clock.now(), error);
    this.#parts.records.add(record);
  }

  /** Gives the failure as it may be shown. */
  #conclude(
    call: Call,
    allowance: ReplyAllowance,
    trace?: CallTrace,
    failure?: HotfnError,
  ): HotfnError | undefined {
    const { clock, events } = this.#parts;
    const error = failure && redacted(failure, call.target);
    finishRecord(call.record, clock.now(), error);
    allowance.release();
    trace?.end();
    events.emit('finished', call);
    return error;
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
