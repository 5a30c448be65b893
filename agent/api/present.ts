import {
  type App,
  type Fn,
  HTTP_ENDPOINT,
  INVOKE_ENDPOINT,
  omit,
  type Revision,
  type Trigger,
} from '../../common';
import type { View } from '../catalog/view';
import type { Access } from '../ingress/access';

// Entities as clients see them. Fields are only ever added.

interface Where {
  view: View;
  access: Access;
  origin: string;
}

const unlessEmpty = <Map extends object>(map: Map): Map | undefined =>
  Object.keys(map).length > 0 ? map : undefined;

export function presentApp(app: App): object {
  const { config, annotations } = app;
  return {
    ...omit(app, ['declared']),
    config: unlessEmpty(config),
    annotations: unlessEmpty(annotations),
  };
}

export function presentFn({ view, access, origin }: Where, fn: Fn): object {
  const revision = view.revisionOf(fn);
  const endpoint = { [INVOKE_ENDPOINT]: `${origin}/invoke/${fn.id}` };
  return {
    ...omit(fn, ['declared', 'generation', 'revision_id']),
    ...presentSpec(revision),
    // A client has to know when the agent's default makes it need a token.
    expose: access.exposureOf(fn) === 'triggers' ? 'triggers' : fn.expose,
    shape: view.app(fn.app_id).shape,
    revision: revision.number,
    annotations: { ...fn.annotations, ...endpoint },
  };
}

export function presentRevision(fn: Fn, revision: Revision): object {
  const { id, number, withdrawn, created_at } = revision;
  const tags = Object.keys(fn.tags).filter((tag) => fn.tags[tag] === number);
  return { id, number, ...presentSpec(revision), tags, withdrawn, created_at };
}

function presentSpec({ spec, pin }: Revision): object {
  return { ...omit(spec, ['source', 'definitions']), ...spec.source, image_id: pin?.id };
}

export function presentTraffic({ view }: Where, fn: Fn): object {
  return { traffic: view.sharesOf(fn), canary: fn.canary };
}

/** A domain is taken to be behind HTTPS, except one that can only be this machine. */
function siteOf(host: string, origin: string): string {
  if (!host.endsWith('.localhost')) return `https://${host}`;
  const [, scheme, port = ''] = /^(\w+):\/\/[^/]*?(:\d+)?(?:\/|$)/.exec(origin) ?? [];
  return `${scheme}://${host}${port}`;
}

export function presentTrigger({ view, origin }: Where, trigger: Trigger): object {
  const { host, app_id, source } = trigger;
  const url = (host ? siteOf(host, origin) : `${origin}/t/${view.app(app_id).name}`) + source;
  const endpoint = trigger.type === 'http' && { [HTTP_ENDPOINT]: url };
  return { ...omit(trigger, ['declared']), annotations: { ...trigger.annotations, ...endpoint } };
}
