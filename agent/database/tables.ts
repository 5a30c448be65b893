import type { Generated } from 'kysely';
import type { CallStatus, Entities, LogLine } from '../../common';
import type { KeptEvent, RunStatus, StepRow } from '../workflows/store/run-rows';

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
  schedule_ticks: { trigger_id: string; last_tick: number };
  log_lines: LogLine & { seq: Generated<number> };

  /** A copy of each revision that has runs, since the catalog keeps only the newest. */
  workflow_revisions: {
    id: string;
    doc: string;
    /** Its app, if it has `keep_events`. */
    keeps_events_of: string | null;
  };
  workflow_runs: {
    id: string;
    fn_id: string;
    revision_id: string;
    status: RunStatus;
    /** A turn is stored only if this has not changed since the run was read for it. */
    version: number;
    /** When it next has something to do, unless a message comes first. */
    wake_at: number | null;
    /** When any agent should look at it. That is later than `wake_at` if one already means to. */
    due_at: number | null;
    /** Set once it has ended. Until then retention leaves it alone. */
    kept_until: number | null;
    /** The bytes of its request, state and values. Once it has ended, of its steps, state and values. */
    size: number;
    origin: string;
    /** Null until its first turn. */
    state: string | null;
    /** Its output, only if that differs from the redacted one in its record, and is not sealed. */
    output: Uint8Array | null;
    /** Its output, encrypted, if that holds a secret. */
    sealed_output: Uint8Array | null;
  };
  workflow_steps: StepRow & { run_id: string };
  workflow_values: { run_id: string; id: string; json: Uint8Array };
  workflow_listeners: Record<'run_id' | 'app_id' | 'fn_id' | 'selector' | 'key_hash', string>;
  /** An event is stored once, however many runs have a message of it. */
  workflow_events: { id: string; body: Uint8Array };
  /** The events that are kept for runs which may listen for them later. */
  workflow_kept_events: KeptEvent;
  /** The listeners that a kept event is for. */
  workflow_event_keys: Record<'app_id' | 'selector' | 'key_hash' | 'event_id', string>;
  /** The events that a run with `keep_events` has taken, by the digest of their source and id. */
  workflow_taken_events: { run_id: string; digest: string };
  /** What a run has yet to read. While it is halted, `due_at` is null. */
  workflow_messages: {
    seq: Generated<number>;
    run_id: string;
    fn_id: string;
    due_at: number | null;
    event_id: string | null;
    /** When its event was sent or its call ended. It is null if 0.2.0 wrote it. */
    sent_at: number | null;
    size: number;
    head: string;
    body: Uint8Array | null;
  };
}
