import { type CallRecord, type Fn, HotfnError } from '../../common';
import { WORKFLOW_LIMITS } from '../../common/workflows';
import { finishRecord } from '../calls/call';
import { redactReply } from '../calls/redaction';
import { sealBody } from '../calls/sealing';
import type { View } from '../catalog/view';
import type { FunctionLogs } from '../telemetry/function-logs';
import type { Attempt } from './attempts';
import type { Chains } from './chains';
import type { Progress, QueuedCall } from './store/types';

export interface ConclusionParts {
  view: View;
  logs: FunctionLogs;
  chains: Chains;
}

/** Works out what is stored of a call that has ended, and the call that follows it in a chain. */
export class Conclusions {
  readonly #parts: ConclusionParts;

  constructor(parts: ConclusionParts) {
    this.#parts = parts;
  }

  /** With `isAwaited`, a reply that holds a secret is kept whole too, for whoever waits for it. */
  async conclude(
    fn: Fn,
    call: QueuedCall,
    { target, output }: Attempt,
    { isAwaited = call.record.run !== undefined, isChained = true } = {},
  ): Promise<Progress> {
    const { view, logs, chains } = this.#parts;
    const { record } = call;
    const key = record.status === 'success' ? 'on_success' : 'on_failure';
    const name = isChained ? fn[key] : undefined;
    const next = view.fns.find(fn.app_id, name ?? '');
    if (target && name && !next) {
      logs.write(target, record.id, 'agent', `${key} names ${name}, which this app does not have`);
    }
    const shown = target && output && (await redactReply(output, target.redact));
    const isKeptWhole = isAwaited && shown?.body !== output?.body;
    return {
      record,
      reply: output?.body,
      sealedReply: isKeptWhole ? await this.seal(record, output?.body) : undefined,
      output: shown,
      next: next && (await chains.followUp(next, call, output)),
    };
  }

  async seal({ app_id }: CallRecord, body: Buffer | undefined): Promise<Buffer | undefined> {
    // A larger one is not stored for a run.
    if (!body || body.length > WORKFLOW_LIMITS.valueBytes) return undefined;
    const sealed = await sealBody(this.#parts.view, app_id, { body });
    return sealed.isSealed ? sealed.body : undefined;
  }
}

/** Fails a call whose reply there was no memory to store or pass on. The function has run all the same. */
export function loseReply(record: CallRecord): HotfnError {
  const message = 'the function ran, but the agent had no memory for its reply';
  const error = new HotfnError('unavailable', message, { replyLost: true });
  finishRecord(record, record.completed_at ?? 0, error);
  return error;
}
