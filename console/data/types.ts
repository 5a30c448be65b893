// The parts of the management API's bodies that the console reads.

export type {
  FunctionStatus,
  Statistics,
  Status,
  Summary,
  TestAnswer,
} from '../../common/model/status';

export interface Page<Item> {
  items: Item[];
  next_cursor?: string;
}

export interface App {
  id: string;
  name: string;
  config?: Record<string, string>;
}

export interface Fn {
  id: string;
  config?: Record<string, string>;
  secrets?: string[];
  workflow?: unknown;
  [setting: string]: unknown;
}

export interface Trigger {
  id: string;
  name: string;
  type: string;
  source: string;
  host?: string;
  timezone?: string;
  url?: string;
}

export interface Revision {
  number: number;
  image?: string;
  runtime?: string;
  workflow?: unknown;
  tags: string[];
  withdrawn?: boolean;
  created_at: string;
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
  started_at?: string;
  completed_at?: string;
  error?: string;
  error_code?: string;
  exit_code?: number;
  parent_id?: string;
  retried_as?: string;
  trace_id?: string;
  workflow?: boolean;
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
  status: string;
  attempts: number;
  call_id?: string;
  duration_ms?: number;
  wake_at?: string;
  input?: unknown;
  output?: unknown;
  error?: { title?: string; detail?: string; type?: string };
}

export interface Run {
  outline: Task[];
  functions: Task[];
  steps: Step[];
  next_cursor?: string;
}
