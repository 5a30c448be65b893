import type { Definition } from '../faaslang/definition';
import type { Redactor } from '../util/redact';
import type { Exposure, RequestPolicy } from './access';
import type { Canary, Share } from './traffic';

// These are stored as JSON. A field may be added if it is optional; none may change its meaning.

export const FORMATS = ['http-stream', 'default', 'json', 'http', 'port'] as const;
export const INTEGRATIONS = ['http', 'event', 'faaslang', 'fetch'] as const;
export const SOURCE_RUNTIMES = [
  'python3.11',
  'python3.12',
  'python3.13',
  'nodejs20',
  'nodejs22',
  'nodejs24',
  'go1.24',
  'wasm',
] as const;

export type FormatName = (typeof FORMATS)[number];
export type Integration = (typeof INTEGRATIONS)[number];
export type SourceRuntime = (typeof SOURCE_RUNTIMES)[number];
export type Config = Record<string, string>;
export type Annotations = Record<string, unknown>;

/** The app that holds functions made from source code. */
export const SOURCE_APP = 'default';
export const LATEST_TAG = '$latest';
/** The annotations in which Fn's clients look for a URL. They are never stored. */
export const INVOKE_ENDPOINT = 'fnproject.io/fn/invokeEndpoint';
export const HTTP_ENDPOINT = 'fnproject.io/trigger/httpEndpoint';

interface Entity {
  id: string;
  created_at: string;
  updated_at: string;
}

/** What the last deploy's file declared, so that the next can remove what it no longer does. */
export interface Declared {
  keys: string[];
  config: string[];
  annotations: string[];
}

export interface App extends Entity {
  name: string;
  config: Config;
  annotations: Annotations;
  syslog_url?: string;
  /** For its functions that name none. */
  network?: string;
  shape?: string;
  declared?: Declared;
}

/** How a function is reached and scaled. Changing these makes no revision. */
export interface FnSettings extends RequestPolicy {
  description?: string;
  /** The `version` in its func.yml. */
  version?: string;
  private: boolean;
  /** The agent's `--expose` when absent. */
  expose?: Exposure;
  service_account: boolean;
  min_instances: number;
  max_instances?: number;
  retries: number;
  on_success?: string;
  on_failure?: string;
  type: 'sync' | 'async';
  headers?: Record<string, string[]>;
}

export interface Fn extends Entity, FnSettings {
  app_id: string;
  name: string;
  config: Config;
  annotations: Annotations;
  revision_id: string;
  /** Revision numbers by tag. */
  tags: Record<string, number>;
  /** Who gets the calls that name no tag, unless `revision_id` gets them all. */
  traffic?: Share[];
  canary?: Canary;
  /** Counts updates, from 1. */
  generation: number;
  declared?: Declared;
}

/** What a function runs. */
export interface Spec {
  /** Absent for a function made from source code, and for a workflow. */
  image?: string;
  /** A workflow's document. The other keys then describe the container that makes its HTTP calls. */
  workflow?: Record<string, unknown>;
  /** For a workflow: a `listen` also takes events that were sent earlier in its run. */
  keep_events?: boolean;
  source?: { runtime: SourceRuntime; code_hash: string };
  format: FormatName;
  integration: Integration;
  handler?: string;
  definitions?: Definition[];
  memory: number;
  /** In thousandths of a core, as `100m`. */
  cpus?: string;
  tmpfs_size: number;
  timeout: number;
  idle_timeout: number;
  init_timeout: number;
  /** The most calls in one container at once; 1 when absent. */
  concurrency?: number;
  /** Where a server of the format `port` listens. */
  port?: number;
  /** As Docker takes it; 1000:1000 when absent. */
  user?: string;
  /** Folders besides /tmp that can be written. */
  writable?: string[];
  /** `none`, `isolated`, or a Docker network's name. The app's or the agent's when absent. */
  network?: string;
  path?: string;
  secrets?: string[];
}

/** The image that a name meant at one moment. */
export interface ImagePin {
  id: string;
  /** How another machine can pull the same image. */
  digest?: string;
}

export interface Revision extends Entity {
  fn_id: string;
  number: number;
  spec: Spec;
  /** Set once: at creation, or at the first start if the image did not exist yet. */
  pin?: ImagePin;
  /** It was a canary, and was taken out. */
  withdrawn?: boolean;
}

export interface Trigger extends Entity, RequestPolicy {
  app_id: string;
  fn_id: string;
  name: string;
  type: 'http' | 'cron' | 'event';
  source: string;
  /** The domain that serves it in place of `/t/{app}`: a name in lower case, or `*.` and one. */
  host?: string;
  timezone?: string;
  annotations: Annotations;
  declared?: Declared;
}

export interface Secret extends Entity {
  app_id: string;
  name: string;
  sealed: string;
}

export interface Token extends Entity {
  app_id: string;
  name: string;
  hash: string;
}

export interface Entities {
  app: App;
  fn: Fn;
  revision: Revision;
  trigger: Trigger;
  secret: Secret;
  token: Token;
}

/** An entity's new state; without `doc`, its removal. */
export type Change = {
  [Kind in keyof Entities]: { kind: Kind; id: string; doc?: Entities[Kind] };
}[keyof Entities];

export const DEFAULT_SETTINGS: FnSettings = {
  private: false,
  service_account: false,
  min_instances: 0,
  retries: 0,
  type: 'sync',
};

export const DEFAULT_SPEC: Spec = {
  format: 'http-stream',
  integration: 'http',
  memory: 128,
  tmpfs_size: 64,
  timeout: 30,
  idle_timeout: 30,
  init_timeout: 5,
};

/** Whether a function is a web app: it sees requests as a server at the root of a site would. */
export function isWebApp({ format, integration }: Partial<Spec>): boolean {
  return format === 'port' || integration === 'fetch';
}

/** The defaults for a function of this format and integration. */
export function defaultSpec(kind: Partial<Spec>): Spec {
  if (kind.workflow) return { ...DEFAULT_SPEC, concurrency: 64 };
  if (!isWebApp(kind)) return DEFAULT_SPEC;
  const port = kind.format === 'port' && { port: 8080 };
  return { ...DEFAULT_SPEC, init_timeout: 60, concurrency: 64, ...port };
}

/** Everything that a call needs to know of the function it goes to. Never modified. */
export interface Target {
  readonly app: App;
  readonly fn: Fn;
  readonly revision: Revision;
  /** The containers' environment, secrets included. */
  readonly env: Config;
  /** Equal for two targets exactly when they can share containers. */
  readonly key: string;
  /** Hides the app's secrets, and our tokens, in text that is logged or shown. */
  readonly redact: Redactor;
}
