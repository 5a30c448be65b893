import {
  type GitState,
  HTTP_ENDPOINT,
  INVOKE_ENDPOINT,
  type Preview,
  type Waiting,
} from '../../common';

// The parts of the management API's bodies that the CLI reads. `--output json` prints them whole.

export type Config = Record<string, string>;

export interface Resource {
  id: string;
  name: string;
  annotations?: Record<string, unknown>;
}

export interface App extends Resource {
  preview?: Preview;
  config?: Config;
}

export interface Fn extends Resource {
  format?: string;
  process_of?: string;
  app_id: string;
  image: string;
  image_id?: string;
  config?: Config;
  integration?: string;
  private?: boolean;
  expose?: string;
  revision: number;
  tags?: Record<string, number>;
}

export interface Trigger extends Resource {
  fn_id: string;
  type: string;
  source: string;
  methods?: string[];
}

export interface Revision {
  number: number;
  image: string;
  image_id?: string;
  created_at: string;
  tags: string[];
  author?: string;
  git?: GitState;
}

export interface CallRecord {
  id: string;
  function_id: string;
  function_name: string;
  http_status?: number;
  status: string;
  trigger_type: string;
  revision: number;
  cold_start: boolean;
  duration_ms?: number;
  async: boolean;
  retried_as?: string;
  workflow?: boolean;
  waiting?: Waiting;
  run_id?: string;
  run_at?: string;
  created_at: string;
  error?: string;
}

export interface Capabilities {
  runs: 'images' | 'folders';
  isolates: boolean;
}

export interface System {
  version: string;
  driver: string;
  /** Whether it takes `deploy --remote`. */
  remote_builds?: boolean;
  /** Absent from an agent of 0.2.0 or before: read it with `capabilitiesOf`. */
  capabilities?: Capabilities;
  platform?: string;
  engine?: string;
  engine_error?: string;
  capacity_mb: number;
  used_mb: number;
  containers: number;
  blocked_queues?: { app: string; fn: string; reason: string }[];
}

export interface Page<Item> {
  items: Item[];
  next_cursor?: string;
}

/** An agent of 0.2.0 or before gives only the name of its driver, which is one of two. */
export function capabilitiesOf({ capabilities, driver }: System): Capabilities {
  const isolates = driver !== 'process';
  return capabilities ?? { runs: isolates ? 'images' : 'folders', isolates };
}

export function endpointOf({ annotations }: Resource): string | undefined {
  const endpoint = annotations?.[HTTP_ENDPOINT] ?? annotations?.[INVOKE_ENDPOINT];
  return typeof endpoint === 'string' ? endpoint : undefined;
}
