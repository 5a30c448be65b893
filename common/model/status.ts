import type { Canary, Share } from './traffic';

// What `/v2/status` and `/v2/fns/{id}/statistics` answer, for the CLI and the console.

/** Finished calls and attempts. A failure is one that failed or timed out. */
export interface Summary {
  calls: number;
  failures: number;
  cold_starts: number;
  p50_ms?: number;
  p95_ms?: number;
}

export interface Statistics extends Summary {
  /** When the first point begins. The last one holds the present. */
  from: string;
  step_seconds: number;
  points: Summary[];
}

export interface FunctionStatus {
  id: string;
  name: string;
  app_id: string;
  app_name: string;
  revision: number;
  traffic: Share[];
  canary?: Canary;
  urls: string[];
  /** On the agent that answers. */
  containers: number;
  /** Unfinished asynchronous calls and runs, on all agents. */
  queued: number;
  /** Why this agent leaves them in the queue. */
  blocked?: string;
  next_tick?: string;
  last_hour: Statistics;
  last_error?: { call_id: string; time: string; message: string };
}

export interface Status {
  version: string;
  capacity_mb: number;
  used_mb: number;
  containers: number;
  /** Why the agent cannot take calls. */
  problem?: string;
  functions: FunctionStatus[];
}

/** How the CLI gives the console a function's answer to a test call. */
export interface TestAnswer {
  status: number;
  /** Names and values in turn. */
  headers: string[];
  body: string;
  /** How `body` differs from what was sent. */
  note?: string;
  call_id?: string;
  duration_ms: number;
}
