import {
  type App,
  type Config,
  fieldsOfSpec,
  type Fn,
  HTTP_ENDPOINT,
  INVOKE_ENDPOINT,
  omit,
  type Revision,
  type Trigger,
} from '../../common';
import type { Canaries } from '../canaries/canaries';
import type { View } from '../catalog/view';
import type { Access } from '../ingress/access';
import type { Principal } from './principal';

// Entities as clients see them. Fields are only ever added.

interface Where {
  canaries: Canaries;
  view: View;
  access: Access;
  principal: Principal;
  origin: string;
}

const unlessEmpty = <Map extends object>(map: Map): Map | undefined =>
  Object.keys(map).length > 0 ? map : undefined;

/** Config often holds addresses with passwords, so a token that may only read is shown its keys alone. */
function visibleConfig(config: Config, appId: string, principal?: Principal): Config {
  if (!principal || principal.may('deploy', appId)) return config;
  return Object.fromEntries(Object.keys(config).map((key) => [key, '[hidden]']));
}

/** `principal` may be left out on a route that needs the right to deploy. */
export function presentApp(app: App, principal?: Principal): object {
  const { config, annotations } = app;
  return {
    ...omit(app, ['declared']),
    config: unlessEmpty(visibleConfig(config, app.id, principal)),
    annotations: unlessEmpty(annotations),
  };
}

export function presentFn(where: Where, fn: Fn): object {
  const { view, access, origin } = where;
  const revision = view.revisionOf(fn);
  const endpoint = { [INVOKE_ENDPOINT]: `${origin}/invoke/${fn.id}` };
  return {
    ...omit(fn, ['declared', 'generation', 'revision_id']),
    config: visibleConfig(fn.config, fn.app_id, where.principal),
    ...presentSpec(revision),
    // A client has to know when the agent's default makes it need a token.
    expose: access.exposureOf(fn) === 'triggers' ? 'triggers' : fn.expose,
    shape: view.app(fn.app_id).shape,
    revision: revision.number,
    ...presentTraffic(where, fn),
    urls: urlsOf(where, fn),
    annotations: { ...fn.annotations, ...endpoint },
  };
}

export function presentRevision(fn: Fn, revision: Revision): object {
  const { id, number, withdrawn, author, git, created_at } = revision;
  const tags = Object.keys(fn.tags).filter((tag) => fn.tags[tag] === number);
  return { id, number, ...presentSpec(revision), tags, withdrawn, author, git, created_at };
}

function presentSpec({ spec, pin }: Revision): object {
  const fields = fieldsOfSpec(spec);
  return { ...omit(fields, ['source', 'definitions']), ...fields.source, image_id: pin?.id };
}

export function presentTraffic({ view, canaries }: Where, fn: Fn): object {
  return { traffic: view.sharesOf(fn), canary: canaries.current(fn) };
}

/** A domain is taken to be behind HTTPS, except one that can only be this machine. */
function siteOf(host: string, origin: string): string {
  if (!host.endsWith('.localhost')) return `https://${host}`;
  const [, scheme, port = ''] = /^(\w+):\/\/[^/]*?(:\d+)?(?:\/|$)/.exec(origin) ?? [];
  return `${scheme}://${host}${port}`;
}

function urlOf({ view, origin }: Where, trigger: Trigger): string | undefined {
  const { type, host, app_id, source } = trigger;
  if (type !== 'http') return undefined;
  return (host ? siteOf(host, origin) : `${origin}/t/${view.app(app_id).name}`) + source;
}

export function urlsOf(where: Where, fn: Fn): string[] {
  return where.view.triggers.within(fn.id).flatMap((trigger) => urlOf(where, trigger) ?? []);
}

export function presentTrigger(where: Where, trigger: Trigger): object {
  const url = urlOf(where, trigger);
  const annotations = { ...trigger.annotations, ...(url && { [HTTP_ENDPOINT]: url }) };
  return { ...omit(trigger, ['declared']), url, annotations };
}
