import type { Generated, GeneratedAlways } from 'kysely';
import type { CallStatus, Entities, LogLine } from '../../common';

/** Retention counts each lane apart, so hot calls never push out an asynchronous result. */
export const LANE = { synchronous: 0, finished: 1, queued: 2 } as const;

/** Times are milliseconds since the epoch, and each `doc` and `head` is JSON. */
export interface Tables {
  /** One row. A change locks it, so versions are committed in order. */
  catalog_version: { version: number };
  /** A random id for each recent version, which tells it from the same number after a restore. */
  catalog_commits: { version: number; id: string };
  /** A row without a `doc` tells other agents of a removal. */
  entities: { kind: keyof Entities; id: string; version: number; doc: string | null };
  source_code: { fn_id: string; hash: string; code: Uint8Array };
  call_records: {
    id: string;
    fn_id: string;
    lane: number;
    status: CallStatus;
    doc: string;
    /** Its id with the time of its end in place of its beginning. Where it is null, the id serves. */
    end_key: string | null;
    /** The database derives these three from `doc`. This is the reply's status, or else the error's code. */
    outcome: GeneratedAlways<string | null>;
    parent_id: GeneratedAlways<string | null>;
    error: GeneratedAlways<string | null>;
  };
  /** The records of quick, successful direct calls. `calls/store/block.ts` has the format. */
  call_blocks: Record<'first_id' | 'last_id' | 'fn_id' | 'outcome' | 'doc', string> & {
    count: number;
    data: Uint8Array;
  };
  call_payloads: {
    call_id: string;
    /** A `redacted_input` is what is shown of an input that holds a secret. */
    part: 'input' | 'redacted_input' | 'output';
    size: number;
    head: string;
    body: Uint8Array;
  };
  /** While an agent holds a call, `due_at` is the end of its lease. */
  call_queue: {
    call_id: string;
    fn_id: string;
    size: number;
    due_at: number;
    holder: string | null;
    /** How many times it has been claimed. */
    fence: Generated<number>;
  };
  /** The call that has a key. Its id tells when it took it. */
  idempotency_keys: {
    fn_id: string;
    key_hash: string;
    call_id: string;
    sender_hash: string | null;
  };
  /** What one run of an agent counted of a function's calls, in a minute since the epoch. */
  call_statistics: { fn_id: string; minute: number; writer: string; doc: string };
  /** What one run of an agent counted in one step of a canary. */
  canary_tallies: { step: string; writer: string; doc: string };
  schedule_ticks: { trigger_id: string; last_tick: number; last_call_id: string | null };
  /** What only one agent may have at a time. See `leases/holds.ts`. */
  holds: { name: string; holder: string; fence: number; ends_at: number; doc: string | null };
  history: { seq: Generated<number>; app_id: string; fn_name: string | null; doc: string };
  /** What has been announced by an alert, and has not ended. */
  incidents: { name: string; seen_at: number; doc: string };
  log_lines: LogLine & { seq: Generated<number> };
}
