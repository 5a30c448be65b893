// The parts of the management API's bodies that the console reads.

import type { GitState } from '../../common/model/history';
import type { Wait, Waiting } from '../../common/model/status';

export type { AlertList, OpenIncident } from '../../common/model/alerts';
export type { HistoryEntry } from '../../common/model/history';
export type {
  FunctionStatus,
  HealthStatus,
  InstanceStatus,
  Statistics,
  Status,
  Summary,
  TestAnswer,
  VolumeStatus,
  Wait,
  WorkerStatus,
} from '../../common/model/status';

export interface Page<Item> {
  items: Item[];
  next_cursor?: string;
}

export interface App {
  id: string;
  name: string;
  config?: Record<string, string>;
  preview?: { parent_id: string; branch: string; expires_at: string };
  /** Only in a list of previews. */
  urls?: string[];
}

export interface Fn {
  id: string;
  version?: string;
  config?: Record<string, string>;
  [setting: string]: unknown;
}

export interface Trigger {
  id: string;
  name: string;
  type: string;
  source: string;
  host?: string;
  methods?: string[];
  timezone?: string;
  url?: string;
}

export interface Revision {
  number: number;
  image?: string;
  runtime?: string;
  workflow?: unknown;
  tags: string[];
  secrets?: string[];
  withdrawn?: boolean;
  author?: string;
  git?: GitState;
  created_at: string;
  [key: string]: unknown;
}

export interface Call {
  id: string;
  app_id: string;
  function_id: string;
  function_name: string;
  status: string;
  http_status?: number;
  trigger_type: string;
  revision: number;
  async: boolean;
  cold_start: boolean;
  duration_ms: number;
  retry_count: number;
  created_at: string;
  run_at?: string;
  started_at?: string;
  completed_at?: string;
  error?: string;
  error_code?: string;
  exit_code?: number;
  parent_id?: string;
  retried_as?: string;
  trace_id?: string;
  workflow?: boolean;
  waiting?: Waiting;
  run_id?: string;
  input?: unknown;
  input_base64?: string;
  output?: unknown;
  output_base64?: string;
}

export interface LogLine {
  time: string;
  stream: string;
  call_id?: string;
  line: string;
}

export interface LogPage extends Page<LogLine> {
  previous_cursor?: string;
}

/** A task of a workflow's document, and how its steps stand in one run. */
export interface Task {
  task: string;
  name: string;
  kind: string;
  status: string;
  counts: Record<string, number>;
  call?: string;
  concurrency?: number;
  compete?: boolean;
  then?: string;
  cases?: { name: string; then: string }[];
  tasks?: Task[];
  catch?: Task[];
}

export interface Step {
  id: number;
  index?: number;
  items?: number[];
  status: string;
  attempts: number;
  call_id?: string;
  duration_ms?: number;
  wait?: Wait;
  wake_at?: string;
  /** With its `_bytes`, a value is only the start of its JSON. */
  input?: unknown;
  input_bytes?: number;
  input_call_id?: string;
  output?: unknown;
  output_bytes?: number;
  output_call_id?: string;
  error?: { title?: string; detail?: string; type?: string };
}

export interface Run {
  outline: Task[];
  functions: Task[];
  steps: Step[];
  next_cursor?: string;
}
