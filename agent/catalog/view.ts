import {
  type App,
  type Change,
  type Config,
  exclusiveVolumes,
  type Fn,
  found,
  HotfnError,
  LATEST_TAG,
  requestShape,
  lambdaVariables,
  type Revision,
  type Secret,
  type Share,
  SOURCE_APP,
  type Target,
  type Token,
  tokenCovers,
  type Trigger,
} from '../../common';
import { type Clock, systemClock } from '../system/clock';
import { Domains } from './domains';
import { hashOf, hashOfToken, type Keys } from './keys';
import { MethodRouter } from './method-router';
import type { Match } from './path-router';
import { Index, Table } from './table';

/** What is worked out from one app's entities, and thrown away when any of them changes. */
interface Derived {
  router?: MethodRouter;
  redact?: Target['redact'];
  targets: Map<Revision, Target>;
}

/** The whole catalog in memory. Calls read only this; its entities are never modified in place. */
export class View {
  /** By app, and by the paths that a trigger matches. */
  readonly routes = new Index<Trigger>((trigger) => [trigger.app_id, routeKey(trigger)]);
  readonly domains = new Domains();
  readonly apps = new Table<App>((app) => ['', app.name]);
  readonly fns = new Table<Fn>((fn) => [fn.app_id, fn.name]);
  readonly revisions = new Table<Revision>((one) => [one.fn_id, String(one.number)]);
  readonly triggers = new Table<Trigger>(
    (trigger) => [trigger.fn_id, trigger.name],
    this.routes,
    this.domains,
  );
  readonly secrets = new Table<Secret>((secret) => [secret.app_id, secret.name]);
  readonly #tokenHashes = new Index<Token>((token) => ['', token.hash]);
  readonly tokens = new Table<Token>((token) => [token.app_id, token.hash], this.#tokenHashes);
  readonly #derived = new Map<string, Derived>();
  readonly keys: Keys;
  readonly #clock: Clock;

  constructor(keys: Keys, clock = systemClock) {
    this.keys = keys;
    this.#clock = clock;
  }

  apply(changes: Change[], complete = false): void {
    if (complete) {
      const { apps, fns, revisions, triggers, secrets, tokens } = this;
      for (const table of [apps, fns, revisions, triggers, secrets, tokens]) {
        for (const { id } of table.all()) table.set(id, undefined);
      }
      this.#derived.clear();
    }
    for (const { kind, id, doc } of changes) {
      const table = this[`${kind}s`] as Table<NonNullable<Change['doc']>>;
      const entity = table.set(id, doc) ?? doc;
      if (!entity) continue;
      const owner = 'number' in entity ? this.fns.get(entity.fn_id) : entity;
      if (owner) this.#derived.delete('app_id' in owner ? owner.app_id : owner.id);
    }
  }

  app(id: string): App {
    return found(this.apps.get(id), 'App');
  }

  appNamed(name: string): App {
    return found(this.apps.find('', name), 'App');
  }

  fn(id: string): Fn {
    return found(this.fns.get(id), 'Fn');
  }

  /** A function made from source code. */
  sourceFn(idOrName: string): Fn {
    const fn =
      this.fns.get(idOrName) ?? this.fns.find(this.apps.find('', SOURCE_APP)?.id ?? '', idOrName);
    return found(fn && this.revisionOf(fn).spec.kind === 'source' ? fn : undefined, 'function');
  }

  trigger(id: string): Trigger {
    return found(this.triggers.get(id), 'Trigger');
  }

  /** The revision that a tag names, or without one the function's current one. */
  revisionOf(fn: Fn, tag?: string): Revision {
    if (!tag || tag === LATEST_TAG) return found(this.revisions.get(fn.revision_id), 'Revision');
    const number = Object.hasOwn(fn.tags, tag) ? fn.tags[tag] : undefined;
    return found(this.revisions.find(fn.id, String(number)), 'Tag');
  }

  numbered(fn: Fn, number: number): Revision {
    return found(this.revisions.find(fn.id, String(number)), `Revision ${number}`);
  }

  /** How the calls that name no tag are divided. */
  sharesOf(fn: Fn): Share[] {
    return fn.traffic ?? [{ revision: this.revisionOf(fn).number, weight: 100 }];
  }

  /** The revision for one call: the one that its tag names, or one drawn by the function's split. */
  draw(fn: Fn, tag?: string): Revision {
    if (tag) return this.#callable(fn, this.revisionOf(fn, tag));
    if (!fn.traffic) return this.revisionOf(fn);
    let rest = Math.floor(Math.random() * 100);
    const share = fn.traffic.find(({ weight }) => (rest -= weight) < 0);
    return this.numbered(fn, found(share, 'Revision').revision);
  }

  /** The revisions that a call can reach. */
  reachable(fn: Fn): Revision[] {
    const shared = this.sharesOf(fn).map(({ revision }) => revision);
    const numbers = new Set([this.revisionOf(fn).number, ...shared, ...Object.values(fn.tags)]);
    return [...numbers].flatMap((number) => this.revisions.find(fn.id, String(number)) ?? []);
  }

  /** Finds a trigger that is served below `/t/{app}`. */
  match(app: App, path: string, method?: string): Match | undefined {
    const derived = this.#derivedFor(app.id);
    derived.router ??= new MethodRouter(this.routes.within(app.id).filter(({ host }) => !host));
    return derived.router.match(path, method);
  }

  target(fn: Fn, revision = this.revisionOf(fn)): Target {
    const { targets } = this.#derivedFor(fn.app_id);
    let target = targets.get(revision);
    if (!target) {
      target = this.assemble(fn, revision, this.triggers.within(fn.id));
      targets.set(revision, target);
    }
    return target;
  }

  /** Gives nothing for a function that has been deleted, or whose secrets cannot be read. */
  currentTarget(fnId: string): Target | undefined {
    try {
      return this.target(this.fn(fnId));
    } catch {
      return undefined;
    }
  }

  /** Makes a target from entities that need not be stored yet. */
  assemble(fn: Fn, revision: Revision, triggers: Trigger[]): Target {
    const app = this.app(fn.app_id);
    const secrets = (revision.spec.secrets ?? []).map((name): [string, string] => {
      const secret = this.secrets.find(app.id, name);
      if (secret) return [name, this.keys.unseal(secret)];
      throw new HotfnError('start_failed', `the app ${app.name} has no secret ${name}`);
    });
    const env = {
      ...(revision.spec.format === 'port' && cloudRunVariables(fn, revision)),
      ...(revision.spec.integration === 'aws' &&
        lambdaVariables(fn, revision, { ...app.config, ...fn.config })),
      ...app.config,
      ...fn.config,
      ...Object.fromEntries(secrets),
      ...platformVariables(app, fn, revision, triggers),
    };
    const { syslog_url, network, app_network } = app;
    const key = hashOf(JSON.stringify([env, syslog_url, network, fn.service_account, app_network]));
    const host = oldestFirst(triggers)
      .find((trigger) => trigger.host)
      ?.host?.replace('*', 'www');
    return { app, fn, revision, env, key, host, redact: this.redactor(app.id) };
  }

  /** Hides every secret of an app, for text that any of its functions may have made. */
  redactor(appId: string): Target['redact'] {
    const readable = (secret: Secret): string | [] => this.keys.tryUnseal(secret) ?? [];
    if (!this.apps.get(appId)) return this.keys.redactor([]);
    const derived = this.#derivedFor(appId);
    return (derived.redact ??= this.keys.redactor(this.secrets.within(appId).flatMap(readable)));
  }

  /** Whether a bearer token may call the app's private functions. */
  admits(token: string, appId: string): boolean {
    if (this.keys.isAdmin(token)) return true;
    const stored = this.storedToken(token);
    if (!stored) return this.keys.isServiceToken(token, appId, Date.now());
    return !this.hasExpired(stored) && tokenCovers(stored, 'call', this.apps.get(appId));
  }

  /** Finds an app's token by its value. It may have expired. */
  storedToken(token: string): Token | undefined {
    return this.#tokenHashes.find('', hashOfToken(token));
  }

  hasExpired({ expires_at }: { expires_at?: string }): boolean {
    return expires_at !== undefined && Date.parse(expires_at) <= this.#clock.now();
  }

  previewsOf(appId: string): App[] {
    return this.apps.within('').filter(({ preview }) => preview?.parent_id === appId);
  }

  /** Stays the same object until the app changes, so others can key their own caches by it. */
  stateOf(appId: string): object {
    return this.#derivedFor(appId);
  }

  #callable(fn: Fn, revision: Revision): Revision {
    const [volume] = exclusiveVolumes(revision.spec);
    if (volume === undefined || revision.id === fn.revision_id) return revision;
    const message = `revision ${revision.number} cannot be called by a tag, because only the current one may have the volume ${volume}`;
    throw new HotfnError('conflict', message);
  }

  #derivedFor(appId: string): Derived {
    let derived = this.#derived.get(appId);
    if (!derived) this.#derived.set(appId, (derived = { targets: new Map() }));
    return derived;
  }
}

export function routeKey({ id, type, host = '', source, methods }: Trigger): string {
  return type === 'http' ? host + requestShape({ source, methods }) : id;
}

const oldestFirst = (triggers: Trigger[]): Trigger[] =>
  triggers.toSorted((a, b) => (a.id < b.id ? -1 : 1));

/** What Cloud Run tells a server. Config of the same names wins. */
function cloudRunVariables({ name }: Fn, { number }: Revision): Config {
  const K_REVISION = `${name}-${String(number).padStart(5, '0')}`;
  return { K_SERVICE: name, K_CONFIGURATION: name, K_REVISION };
}

function platformVariables(app: App, fn: Fn, revision: Revision, triggers: Trigger[]): Config {
  const { spec } = revision;
  const variables: Config = {
    FN_APP_ID: app.id,
    FN_APP_NAME: app.name,
    FN_FN_ID: fn.id,
    FN_FN_NAME: fn.name,
    FN_NAME: fn.name,
    FN_REVISION_ID: revision.id,
    FN_FORMAT: spec.format,
    FN_INTEGRATION: spec.integration,
    FN_TYPE: fn.type,
    FN_MEMORY: String(spec.memory),
    FN_TMPSIZE: String(spec.tmpfs_size),
  };
  if ((spec.concurrency ?? 1) > 1) variables.FN_CONCURRENCY = String(spec.concurrency);
  if (spec.cpus) variables.FN_CPUS = spec.cpus;
  if (spec.handler && spec.kind !== 'source') variables.FN_HANDLER = spec.handler;
  // Only the stdin formats had FN_PATH. For the others, a change of triggers restarts no container.
  const routes =
    spec.format === 'http-stream' || spec.format === 'port' || spec.format === 'lambda'
      ? []
      : triggers.filter(({ type }) => type === 'http');
  const path = spec.path ?? oldestFirst(routes)[0]?.source;
  if (path) variables.FN_PATH = path;
  return variables;
}
