import type { Duplex, Readable, Writable } from 'node:stream';
import type { HeaderList } from '../../fdk/src/wire';
import type { Fn, Revision } from './entities';
import type { ErrorCode } from './errors';
import type { Waiting } from './status';

export type TriggerType = 'http' | 'invoke' | 'cron' | 'chain' | 'event' | 'workflow';

/** The contracts under which a reply can be a failure whatever its status. */
export type ContractName = 'event' | 'faaslang' | 'source';

/** A request without its body: plain data, which the queue stores. */
export interface RequestHead {
  /**
   * True when the function is to see an HTTP request and choose its status. False for a direct
   * invocation, whose headers cross as they are.
   */
  gateway: boolean;
  method: string;
  /** The client's whole URL. */
  url: string;
  /** Without hop-by-hop headers, Content-Length, or a token of ours. */
  headers: HeaderList;
  /** The trigger's source, if one matched. */
  route?: string;
  /** The trigger's path parameters, as a query string. */
  params?: string;
}

export interface CallRequest extends RequestHead {
  body: Buffer | Readable;
  /** The size of a streamed body, where the client declared it. */
  length?: number;
  /** The client asks to turn its connection into a WebSocket. */
  upgrade?: boolean;
}

/** Is told of each part of a reply that is kept in memory, and throws when there is no room. */
export interface Allowance {
  hold(bytes: number): void;
}

/** A request at the moment it is handed to a container. */
export interface Dispatch {
  id: string;
  request: CallRequest;
  /** RFC 3339. */
  deadline: string;
  async: boolean;
  serviceToken: string | undefined;
  allowance: Allowance;
  /** Calls `listener` if the client leaves, and returns a way to stop watching. */
  onClientGone?: (listener: () => void) => () => void;
}

export interface ReplyHead {
  status: number;
  /** Without hop-by-hop headers or Content-Length. */
  headers: HeaderList;
  /** The Content-Length that the function stated. Only the answer to a HEAD carries it. */
  statedLength?: number;
}

/** Where a reply goes. A call uses one of the methods, once. Each may throw a HotfnError. */
export interface ReplySink {
  whole(head: ReplyHead, body: Buffer): void;
  /** The reply is complete only when the stream is ended. */
  stream(head: ReplyHead, length: number | undefined): Writable;
  /** For a request with `upgrade`: sends the 101, and gives the client's connection. */
  upgrade?(head: ReplyHead): Duplex;
}

export interface Reply extends ReplyHead {
  body: Buffer;
}

export const CALL_STATUSES = [
  'pending',
  'running',
  'success',
  'failed',
  'timeout',
  'cancelled',
] as const;
export type CallStatus = (typeof CALL_STATUSES)[number];

/** Stored as JSON, like the entities. Times are milliseconds since the epoch. */
export interface CallRecord {
  id: string;
  app_id: string;
  fn_id: string;
  fn_name: string;
  revision: number;
  trigger_type: TriggerType;
  async: boolean;
  status: CallStatus;
  cold_start: boolean;
  /** From dispatch to the end of the reply, so without the wait for a container. */
  duration_ms: number;
  retry_count: number;
  created_at: number;
  started_at?: number;
  completed_at?: number;
  status_code?: number;
  error?: string;
  error_code?: ErrorCode;
  exit_code?: number;
  /** Its agent could not start the function, where one with other settings might have. */
  agent_specific?: boolean;
  /** The last output of a container that failed to start for it. */
  start_log?: string[];
  /** How often its container was killed from outside, which does not count against `retries`. */
  interruptions?: number;
  /** It was in a container that crashed with others in it, so it now runs alone. */
  isolated?: boolean;
  /** The call that made it, whose outcome it received, or which it runs again. */
  parent_id?: string;
  /** The trace that it is part of, if that was sampled. */
  trace_id?: string;
  /** It is a run of a workflow, and has begun. */
  workflow?: boolean;
  /** What the run waits for, while none of its steps is at work. */
  waiting?: Waiting;
  /** The run that waits for its outcome. */
  run?: { id: string; fn_id: string };
  /** It is a `call: http` of that run's, and its record lasts only until it ends. */
  http_step?: boolean;
  /** The call that runs this one again. */
  retried_as?: string;
  /** When an agent first had to leave it in the queue for another, unless it has been tried since. */
  blocked_at?: number;
}

/** How to run a stored input, for the queue and for running a failed call again. */
export interface Envelope extends RequestHead {
  /** Whose rules its reply is read by. Without one, the reply's status says it all. */
  contract?: ContractName;
  tag?: string;
  /** How many calls precede this one in its chain. */
  depth: number;
  /** For a workflow that another calls: how many runs like it could be under way at once. */
  breadth?: number;
}

export interface LogLine {
  fn_id: string;
  call_id: string | null;
  time: number;
  stream: 'stdout' | 'stderr' | 'agent';
  line: string;
}

export function newRecord(
  id: string,
  { fn, revision }: { fn: Fn; revision: Pick<Revision, 'number'> },
  trigger: TriggerType,
  async: boolean,
  now: number,
): CallRecord {
  return {
    id,
    app_id: fn.app_id,
    fn_id: fn.id,
    fn_name: fn.name,
    revision: revision.number,
    trigger_type: trigger,
    async,
    status: 'pending',
    cold_start: false,
    duration_ms: 0,
    retry_count: 0,
    created_at: now,
    started_at: undefined,
    completed_at: undefined,
    status_code: undefined,
    trace_id: undefined,
  };
}

export function isFinished({ status }: CallRecord): boolean {
  return status !== 'pending' && status !== 'running';
}

export function billedTime(durationMs: number): number {
  return Math.max(100, Math.ceil(durationMs / 100) * 100);
}
