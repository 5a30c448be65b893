import {
  type CallRecord,
  type CallRequest,
  type ContractName,
  type Dispatch,
  type HeaderList,
  type HotfnError,
  type Integration,
  LIMITS,
  newRecord,
  type Reply,
  type RequestHead,
  type Target,
  type TriggerType,
} from '../../common';

/** A call that may make calls of its own, with its service token. */
export interface Parent {
  readonly id: string;
  readonly appId: string;
  readonly depth: number;
  readonly token: string;
  /** With tracing on: the context that the calls which it makes continue from. */
  traceHeaders?: HeaderList;
  /** Its place in the pool, while it runs. */
  slot: { awaiting: number } | undefined;
}

/** Whoever waits for a call's answer. */
export interface Caller {
  /** The call's id. */
  readonly id: string;
  readonly arrivedAt: number;
  /** Set when that is another function's call. */
  readonly parent?: Parent;
  /** What it sent, of which some contracts pass nothing on to the function. */
  readonly headers?: HeaderList;
  isGone(): boolean;
  readonly onGone?: Dispatch['onClientGone'];
}

/** One attempt to run a request on a target. The runner fills in its record. */
export interface Call {
  readonly caller: Caller;
  target: Target;
  readonly request: CallRequest;
  readonly record: CallRecord;
  /** How many calls led to this one, through chains or by calling each other. */
  readonly depth: number;
}

/**
 * Makes sense of a whole reply by a contract's rules. The call has failed if it throws, or if it
 * gives the record a status of 500 or more.
 */
export type ReplyReader<Result = unknown> = (reply: Reply, call: Call) => Result | Promise<Result>;

export type ReplyReaders = Record<ContractName, ReplyReader>;

/** Makes, of a stored request, the one that an integration's functions expect, and says how to read their reply. */
export type QueueAdapter = (
  target: Target,
  record: CallRecord,
  stored: RequestHead & { body: Buffer },
) => Promise<{ request: CallRequest; read?: ReplyReader }>;

export type QueueAdapters = Partial<Record<Integration, QueueAdapter>>;

export function newCall(
  caller: Caller,
  target: Target,
  trigger: TriggerType,
  request: CallRequest,
): Call {
  const { id, arrivedAt, parent } = caller;
  const record = newRecord(id, target, trigger, false, arrivedAt);
  if (parent) record.parent_id = parent.id;
  return { caller, target, request, record, depth: parent ? parent.depth + 1 : 0 };
}

/** Ends a record: by the error if there was one, and otherwise by the status of the reply. */
export function finishRecord(record: CallRecord, now: number, error?: HotfnError): void {
  record.completed_at = now;
  if (!error && (record.status_code ?? 0) < 500) {
    record.status = 'success';
    return;
  }
  const { code = 'function_error', details = {} } = error ?? {};
  const { failure, exitCode, log, agentSpecific } = details;
  record.status = code === 'timeout' || code === 'cancelled' ? code : 'failed';
  record.error_code = code;
  record.exit_code = exitCode;
  record.start_log = log?.slice(-LIMITS.keptFailureLines);
  record.agent_specific = agentSpecific || undefined;
  record.error =
    failure && code === 'function_error'
      ? `${failure.errorType}: ${failure.errorMessage}`
      : (error?.message ?? `the function answered with status ${record.status_code}`);
}
