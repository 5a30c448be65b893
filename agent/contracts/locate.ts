import { decode, type Fn, found } from '../../common';
import type { Match } from '../catalog/path-router';
import type { View } from '../catalog/view';
import { isPreflight } from '../ingress/cors';
import type { Incoming } from '../ingress/incoming';

// The ways in which a URL names a function. Each also notes on `incoming` what the rest of it says.

export function byTrigger(view: View, incoming: Incoming, app: string, path: string): Fn {
  const owner = view.appNamed(decode(app));
  const match = matchRequest(view, incoming, (method) => view.match(owner, path || '/', method));
  const fn = view.fn(noteMatch(incoming, path, found(match, 'Trigger')));
  // Any other function's query is all its own.
  if (view.revisionOf(fn).spec.integration === 'event') incoming.tag = tagOf(incoming);
  return fn;
}

export function byDomain(view: View, incoming: Incoming, host: string, path: string): Fn {
  const match = matchRequest(view, incoming, (method) => view.domains.match(host, path, method));
  return view.fn(noteMatch(incoming, path, found(match, 'Path')));
}

/** A preflight goes to the trigger of the method that it asks about, if the agent answers for that one. */
function matchRequest(
  view: View,
  { req, method }: Incoming,
  match: (method: string) => Match | undefined,
): Match | undefined {
  const asked = isPreflight(req) && match(String(req.headers['access-control-request-method']));
  const isAnswered = asked && (asked.trigger.cors ?? view.fn(asked.trigger.fn_id).cors);
  return isAnswered ? asked : match(method);
}

/** Returns the id of the trigger's function. */
function noteMatch(incoming: Incoming, path: string, match: Match): string {
  incoming.path = path;
  incoming.match = match;
  return match.trigger.fn_id;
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
