import type { Definition } from '../faaslang/definition';
import { omit } from '../util/omit';

export const FORMATS = [
  'http-stream',
  'default',
  'json',
  'http',
  'port',
  'worker',
  'job',
  'lambda',
] as const;
export const INTEGRATIONS = ['http', 'event', 'faaslang', 'fetch', 'aws'] as const;
export const PAYLOAD_FORMATS = ['1.0', '2.0'] as const;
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
export type PayloadFormat = (typeof PAYLOAD_FORMATS)[number];
export type SourceRuntime = (typeof SOURCE_RUNTIMES)[number];

/** A line for `/bin/sh -c`, or a program and its arguments. */
export type Command = string | string[];

/** It has either `path` or `command`. Times are in seconds. */
export interface Healthcheck {
  path?: string;
  command?: Command;
  interval: number;
  timeout: number;
  /** After this many in a row, a container takes no more calls. */
  failures: number;
}

export interface VolumeMount {
  name: string;
  path: string;
  /** Otherwise at most one serving container has the volume at a time. */
  shared?: boolean;
}

/** How a function's containers are confined and spoken to, whatever they run. */
export interface ContainerSpec {
  format: FormatName;
  integration: Integration;
  /** With `integration: aws`: which of API Gateway's events a request becomes; 2.0 when absent. */
  payload_format?: PayloadFormat;
  handler?: string;
  definitions?: Definition[];
  memory: number;
  /** In thousandths of a core, as `100m`. */
  cpus?: string;
  tmpfs_size: number;
  timeout: number;
  idle_timeout: number;
  init_timeout: number;
  /** How long a response may go on once its head has come. When absent, until the call's own deadline. */
  stream_timeout?: number;
  /** The time between SIGTERM and SIGKILL. See `stopSeconds`. */
  stop_timeout?: number;
  healthcheck?: Healthcheck;
  /** Runs once for each deploy, before the new revision takes a call. */
  release?: Command;
  release_timeout?: number;
  /** These replace the image's own, as in Docker. */
  entrypoint?: string[];
  cmd?: string[];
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
  /** Joins the app's own network. The app's `app_network` when absent. */
  app_network?: boolean;
  volumes?: VolumeMount[];
  path?: string;
  secrets?: string[];
}

export interface ImageSpec extends ContainerSpec {
  kind: 'image';
  image: string;
}

/** Code that the agent stores, and loads into one of its own runtimes. */
export interface SourceSpec extends ContainerSpec {
  kind: 'source';
  source: { runtime: SourceRuntime; code_hash: string };
}

/** Its containers only make its HTTP calls. */
export interface WorkflowSpec extends ContainerSpec {
  kind: 'workflow';
  workflow: Record<string, unknown>;
  /** A `listen` also takes events that were sent earlier in its run. */
  keep_events?: boolean;
}

/** What a function runs. */
export type Spec = ImageSpec | SourceSpec | WorkflowSpec;
export type KindName = Spec['kind'];

/** A spec as it is stored, shown and edited. It has no `kind`, but a key that is named after one. */
export type SpecFields = ContainerSpec &
  Partial<Omit<ImageSpec, 'kind'> & Omit<SourceSpec, 'kind'> & Omit<WorkflowSpec, 'kind'>>;

export function readSpec(fields: SpecFields): Spec {
  const kind = fields.workflow ? 'workflow' : fields.source ? 'source' : 'image';
  return { ...fields, kind } as Spec;
}

export function fieldsOfSpec(spec: Spec): SpecFields {
  return omit(spec, ['kind']);
}

export const DEFAULT_SPEC: ContainerSpec = {
  format: 'http-stream',
  integration: 'http',
  memory: 128,
  tmpfs_size: 64,
  timeout: 30,
  idle_timeout: 30,
  init_timeout: 5,
};

/** Whether a function is a web app: it sees requests as a server at the root of a site would. */
export function isWebApp({
  format,
  integration,
}: Partial<Pick<ContainerSpec, 'format' | 'integration'>>): boolean {
  return format === 'port' || integration === 'fetch';
}

/** Whether a function is an ordinary program, which knows nothing of calls. */
export function isProgram({ format }: { format?: FormatName }): boolean {
  return format === 'port' || format === 'worker' || format === 'job';
}

export function stopSeconds(spec: ContainerSpec): number {
  return spec.stop_timeout ?? (isProgram(spec) ? 10 : 2);
}

/** The names of the volumes that only one of its containers may have at a time. */
export function exclusiveVolumes({ volumes = [] }: Pick<ContainerSpec, 'volumes'>): string[] {
  return volumes.filter(({ shared }) => !shared).map(({ name }) => name);
}

/** The defaults for a function of this format and integration. */
export function defaultSpec(kind: Partial<SpecFields>): ContainerSpec {
  if (kind.workflow) return { ...DEFAULT_SPEC, concurrency: 64 };
  if (kind.format === 'worker') return { ...DEFAULT_SPEC, init_timeout: 60 };
  if (kind.format === 'job') return { ...DEFAULT_SPEC, timeout: 3600 };
  if (kind.format === 'lambda') return { ...DEFAULT_SPEC, integration: 'aws', init_timeout: 30 };
  if (!isWebApp(kind)) return DEFAULT_SPEC;
  const port = kind.format === 'port' && { port: 8080 };
  return { ...DEFAULT_SPEC, init_timeout: 60, concurrency: 64, ...port };
}
