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

/** What a function's `healthcheck` says of its containers on the agent that answers. */
export interface HealthStatus {
  /** It is `idle` while no container runs. */
  state: 'healthy' | 'starting' | 'failing' | 'idle';
  last_failure?: { time: string; reason: string };
}

/** One of a worker's instances. */
export interface InstanceStatus {
  /** It is `crashing` once it has failed several times in a row, until it has stayed up. */
  state: 'starting' | 'running' | 'restarting' | 'crashing';
  /** Of the container that runs. */
  revision?: number;
  started_at?: string;
  restarts: number;
  last_failure?: { time: string; reason: string; output: string[] };
}

export interface WorkerStatus {
  wanted: number;
  /** On all agents. */
  instances: InstanceStatus[];
}

export interface VolumeStatus {
  name: string;
  created_at: string;
  /** Absent where the engine cannot tell. */
  size_bytes?: number;
  /** The engine does not have it. */
  missing?: boolean;
  /** The functions that mount it. */
  functions: string[];
}

export interface FunctionStatus {
  id: string;
  name: string;
  app_id: string;
  app_name: string;
  format: string;
  health?: HealthStatus;
  worker?: WorkerStatus;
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
