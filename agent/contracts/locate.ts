import { decode, type Fn, found } from '../../common';
import type { View } from '../catalog/view';
import type { Incoming } from '../ingress/incoming';

// The ways in which a URL names a function. Each also notes on `incoming` what the rest of it says.

export function byTrigger(view: View, incoming: Incoming, app: string, path: string): Fn {
  const { trigger, params } = found(view.match(view.appNamed(decode(app)), path || '/'), 'Trigger');
  incoming.path = path;
  incoming.route = trigger.source;
  incoming.params = params;
  const fn = view.fn(trigger.fn_id);
  // Any other function's query is all its own.
  if (view.revisionOf(fn).spec.integration === 'event') incoming.tag = tagOf(incoming);
  return fn;
}

export function byId(view: View, incoming: Incoming, id: string, path: string): Fn {
  incoming.path = path;
  incoming.tag = tagOf(incoming);
  return view.fn(id);
}

export function byNames(view: View, incoming: Incoming, app: string, rest: string): Fn {
  const [, name = '', path = ''] = /^\/([^/]*)(.*)/s.exec(rest) ?? [];
  incoming.path = path;
  return found(view.fns.find(view.apps.find('', decode(app))?.id ?? '', decode(name)), 'Fn');
}

export function byIdOrNames(view: View, incoming: Incoming, first: string, rest: string): Fn {
  if (view.fns.get(first)) return byId(view, incoming, first, rest);
  incoming.tag = tagOf(incoming);
  return byNames(view, incoming, first, rest);
}

export function byServiceNames(view: View, incoming: Incoming, app: string, rest: string): Fn {
  const fn = byNames(view, incoming, app, rest);
  return found(view.revisionOf(fn).spec.integration === 'faaslang' ? fn : undefined, 'Service');
}

export function bySourceName(view: View, incoming: Incoming, idOrName: string, path: string): Fn {
  incoming.path = path;
  return view.sourceFn(decode(idOrName));
}

function tagOf({ query }: Incoming): string | undefined {
  return query.includes('tag=') ? (new URLSearchParams(query).get('tag') ?? undefined) : undefined;
}
