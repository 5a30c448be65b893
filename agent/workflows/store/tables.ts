import type { Generated } from 'kysely';
import type { KeptEvent, RunStatus, StepRow } from './run-rows';

declare module '../../database/tables' {
  interface Tables {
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
      /** The run's fencing number: a turn is stored only if it has not changed since the run was read. */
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
}
