import type { View } from '../catalog/view';
import type { TriggerType } from '../model/call';
import { CALL_PATHS, decode } from '../model/call-paths';
import type { Fn, Integration } from '../model/entities';
import { found } from '../model/errors';
import { eventIngress } from './event';
import { faaslangIngress } from './faaslang/ingress';
import type { Incoming } from './incoming';
import type { Ingress } from './ingress';
import { invokeIngress } from './invoke';
import { sourceIngress } from './source';
import { routeIngress, triggerIngress } from './trigger';

export interface Route {
  /** Matches the path. Its groups go to `locate`, still escaped. */
  pattern: RegExp;
  /** Finds the function, and notes on `incoming` what the rest of the URL says. */
  locate(view: View, incoming: Incoming, first: string, rest: string): Fn;
  /** What its calls are recorded as. */
  trigger: TriggerType;
  ingress: Ingress;
  /** Other ingresses, for functions that want HTTP shown to them in their own way. */
  integrations?: Partial<Record<Integration, Ingress>>;
}

// A FaaSlang service relies on its parameters having been checked, so no route goes around that.
const SERVICES = { faaslang: faaslangIngress };
const INTEGRATED = { ...SERVICES, event: eventIngress };

/** Every route that makes a call. The rest are management. */
export const ROUTES: Route[] = [
  {
    pattern: CALL_PATHS.trigger,
    locate: byTrigger,
    trigger: 'http',
    ingress: triggerIngress,
    integrations: INTEGRATED,
  },
  {
    pattern: CALL_PATHS.invoke,
    locate: byId,
    trigger: 'invoke',
    ingress: invokeIngress,
    integrations: SERVICES,
  },
  {
    pattern: CALL_PATHS.route,
    locate: byTrigger,
    trigger: 'http',
    ingress: routeIngress,
    integrations: INTEGRATED,
  },
  {
    pattern: CALL_PATHS.event,
    locate: byIdOrNames,
    trigger: 'http',
    ingress: eventIngress,
    integrations: SERVICES,
  },
  {
    pattern: CALL_PATHS.service,
    locate: byServiceNames,
    trigger: 'http',
    ingress: faaslangIngress,
  },
  { pattern: CALL_PATHS.source, locate: bySourceName, trigger: 'invoke', ingress: sourceIngress },
];

function byTrigger(view: View, incoming: Incoming, app: string, path: string): Fn {
  const { trigger, params } = found(view.match(view.appNamed(decode(app)), path || '/'), 'Trigger');
  incoming.path = path;
  incoming.route = trigger.source;
  incoming.params = params;
  const fn = view.fn(trigger.fn_id);
  // Any other function's query is all its own.
  if (view.revisionOf(fn).spec.integration === 'event') incoming.tag = tagOf(incoming);
  return fn;
}

function byId(view: View, incoming: Incoming, id: string, path: string): Fn {
  incoming.path = path;
  incoming.tag = tagOf(incoming);
  return view.fn(id);
}

function byNames(view: View, incoming: Incoming, app: string, rest: string): Fn {
  const [, name = '', path = ''] = /^\/([^/]*)(.*)/s.exec(rest) ?? [];
  incoming.path = path;
  return found(view.fns.find(view.apps.find('', decode(app))?.id ?? '', decode(name)), 'Fn');
}

function byIdOrNames(view: View, incoming: Incoming, first: string, rest: string): Fn {
  if (view.fns.get(first)) return byId(view, incoming, first, rest);
  incoming.tag = tagOf(incoming);
  return byNames(view, incoming, first, rest);
}

function byServiceNames(view: View, incoming: Incoming, app: string, rest: string): Fn {
  const fn = byNames(view, incoming, app, rest);
  return found(view.revisionOf(fn).spec.integration === 'faaslang' ? fn : undefined, 'Service');
}

function bySourceName(view: View, incoming: Incoming, idOrName: string, path: string): Fn {
  incoming.path = path;
  return view.sourceFn(decode(idOrName));
}

function tagOf({ query }: Incoming): string | undefined {
  return query.includes('tag=') ? (new URLSearchParams(query).get('tag') ?? undefined) : undefined;
}
