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

/** What a function's `healthcheck` says of its containers. In a cluster, it is the worst of the agents' states. */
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
  /** Its app is the preview of this branch. */
  preview?: string;
  /** It posts its app's alerts, and only the agent may call it. */
  webhook?: boolean;
  health?: HealthStatus;
  worker?: WorkerStatus;
  revision: number;
  traffic: Share[];
  canary?: Canary;
  urls: string[];
  /** On all agents. */
  containers: number;
  /** Unfinished asynchronous calls and runs, on all agents. */
  queued: number;
  /** Why this agent leaves them in the queue. */
  blocked?: string;
  next_tick?: string;
  last_hour: Statistics;
  last_error?: { call_id: string; time: string; message: string };
}

/** The figures are the sums over all agents. An agent of 0.2.0 or before gives only its own. */
export interface Status {
  version: string;
  agents?: number;
  capacity_mb: number;
  used_mb: number;
  containers: number;
  /** How many of `containers` were started ahead of need, and hold no function yet. */
  spares?: number;
  /** Why the agent that answers cannot take calls. */
  problem?: string;
  functions: FunctionStatus[];
}

/** One of the filters of a `listen` task. */
export interface AwaitedEvent {
  /** The attributes that the event must have, as the workflow gives them. */
  with: Record<string, string>;
  /** The value that each correlation must have, once that is known. */
  correlations: Record<string, string>;
  arrived: boolean;
  /** It is one of the events of `until`, which end the task. */
  ends_task?: boolean;
}

/** What a step of a workflow waits for: either events, or a time. */
export interface Wait {
  events?: AwaitedEvent[];
  /** Whether it needs all of its events, any one of them, or takes them until a condition ends it. */
  needs?: 'all' | 'any' | 'until';
  /** How many events it has taken. */
  taken?: number;
  /** When it goes on by itself. */
  until?: string;
  /** When its own timeout, or that of a task around it, ends the wait with an error. */
  deadline?: string;
}

/** A run in which no step is at work. Its `status` stays `running`, because clients poll for that to change. */
export interface Waiting {
  /** The first few of the steps that wait. */
  steps: (Wait & { name: string; items?: number[] })[];
  total: number;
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
