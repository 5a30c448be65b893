import type { Redactor } from '../util/redact';
import type { Exposure, RequestPolicy } from './access';
import type { GitState } from './history';
import type { Spec } from './spec';
import { type Grants, impliedScopes, type Scope } from './tokens';
import type { Canary, Share } from './traffic';

// These are stored as JSON. A field may be added if it is optional; none may change its meaning.

export type Config = Record<string, string>;
export type Annotations = Record<string, unknown>;

/** The app that holds functions made from source code. */
export const SOURCE_APP = 'default';
export const LATEST_TAG = '$latest';
/** The annotations in which Fn's clients look for a URL. They are never stored. */
export const INVOKE_ENDPOINT = 'fnproject.io/fn/invokeEndpoint';
export const HTTP_ENDPOINT = 'fnproject.io/trigger/httpEndpoint';
/** The CLI notes here what each function was built from, so any machine can tell what has changed. */
export const SOURCE_ANNOTATION = 'hotfn/source';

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

/** What makes an app a preview of another. */
export interface Preview {
  parent_id: string;
  branch: string;
  /** The branch as one label of a domain. It ends the app's name, and begins its domains. */
  label: string;
  expires_at: string;
}

export interface App extends Entity {
  name: string;
  config: Config;
  annotations: Annotations;
  syslog_url?: string;
  /** For its functions that name none. */
  network?: string;
  /** All its functions join a network of its own. */
  app_network?: boolean;
  /** The volumes that have been made, with the time of that. */
  volumes?: { name: string; created_at: string }[];
  /** In a cluster: the id of the agent whose engine has its volumes and its network. */
  home?: string;
  grants?: Grants;
  preview?: Preview;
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
  /** How many containers of a worker run, on all agents together; 1 when absent. */
  instances?: number;
  /** During a split, a cookie keeps a browser on one revision. */
  sticky?: boolean;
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
  /** The name of the func.yml whose `processes` it is one of. They are released together. */
  process_of?: string;
  /** It posts the app's alerts to this host, and no route calls it. */
  webhook?: { host: string };
  /** Counts updates, from 1. */
  generation: number;
  declared?: Declared;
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
  /** Who made it, as the history names them, and the commit that its code came from. */
  author?: string;
  git?: GitState;
  /** It was a canary, and was taken out. */
  withdrawn?: boolean;
  /** Equal for the revisions of `processes` that were released together. */
  batch?: string;
  /** Set when another replaces it: its function's config until then, and which keys a file declared. */
  last_config?: { values: Config; declared: string[] };
}

export interface Trigger extends Entity, RequestPolicy {
  app_id: string;
  fn_id: string;
  name: string;
  type: 'http' | 'cron' | 'event';
  source: string;
  /** The domain that serves it in place of `/t/{app}`: a name in lower case, or `*.` and one. */
  host?: string;
  /** With `false`, a web app is shown the whole path. */
  strip_prefix?: boolean;
  /** The only HTTP methods that it takes. */
  methods?: string[];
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
  /** Absent from a token that can only call and emit, for ever. */
  scopes?: Scope[];
  expires_at?: string;
}

/** Whether an app is the one with this id, or a preview of it. */
export function isWithin(app: App | undefined, appId: string): boolean {
  return app?.id === appId || app?.preview?.parent_id === appId;
}

/** A token with scopes also holds in its app's previews. This does not look at its expiry. */
export function tokenCovers(
  { app_id, scopes }: Pick<Token, 'app_id' | 'scopes'>,
  scope: Scope,
  app: App | undefined,
): boolean {
  const isItsApp = scopes ? isWithin(app, app_id) : app?.id === app_id;
  return isItsApp && impliedScopes(scopes).includes(scope);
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

/** Everything that a call needs to know of the function it goes to. Never modified. */
export interface Target {
  readonly app: App;
  readonly fn: Fn;
  readonly revision: Revision;
  /** The containers' environment, secrets included. */
  readonly env: Config;
  /** Equal for two targets exactly when they can share containers. */
  readonly key: string;
  /** The function's first domain, for the requests that the agent itself sends it. */
  readonly host?: string;
  /** Hides the app's secrets, and our tokens, in text that is logged or shown. */
  readonly redact: Redactor;
}

export function joinsAppNetwork({
  app,
  revision: { spec },
}: Pick<Target, 'app' | 'revision'>): boolean {
  // A workflow's containers fetch addresses that its callers may choose.
  if (spec.kind === 'workflow' || spec.network === 'none') return false;
  return Boolean(spec.app_network ?? app.app_network);
}
