import type { Definition } from '../faaslang/definition';
import { omit } from '../util/omit';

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

/** How a function's containers are confined and spoken to, whatever they run. */
export interface ContainerSpec {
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
export function isWebApp({ format, integration }: Partial<ContainerSpec>): boolean {
  return format === 'port' || integration === 'fetch';
}

/** The defaults for a function of this format and integration. */
export function defaultSpec(kind: Partial<SpecFields>): ContainerSpec {
  if (kind.workflow) return { ...DEFAULT_SPEC, concurrency: 64 };
  if (!isWebApp(kind)) return DEFAULT_SPEC;
  const port = kind.format === 'port' && { port: 8080 };
  return { ...DEFAULT_SPEC, init_timeout: 60, concurrency: 64, ...port };
}
