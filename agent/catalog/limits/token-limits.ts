import {
  type App,
  type Change,
  HotfnError,
  isWithin,
  type Trigger,
  wildcardOf,
} from '../../../common';
import type { Draft } from '../draft';
import { checkImage } from './images';
import { TokenApp } from './token-app';

/**
 * Refuses a change that a `deploy` token of this app may not make. It reads what the rule has
 * drafted and not the request, so it holds on every route. Secrets and volumes need no check here,
 * because a function can name only those of its own app.
 */
export function checkTokenLimits(draft: Draft, appId: string): void {
  const app = new TokenApp(draft.view, appId);
  for (const change of draft.changes) {
    const owner = draft.appOf(change);
    if (!isWithin(owner, appId) || (change.kind === 'token' && change.doc))
      throw new HotfnError('forbidden', `the token can change only the app ${app.app.name}`);
    check(app, change);
  }
}

function check(app: TokenApp, { kind, id, doc }: Change): void {
  if (!doc) return;
  if (kind === 'app') checkApp(app, doc);
  if (kind === 'trigger') checkDomain(app, doc);
  if (kind !== 'revision' || app.view.revisions.get(id)) return;
  checkNetwork(app, doc.spec.network);
  if (doc.spec.kind === 'image') checkImage(app, doc.spec.image, doc.pin);
}

function checkApp(app: TokenApp, changed: App): void {
  const stored = app.view.apps.get(changed.id);
  if (changed.network !== stored?.network) checkNetwork(app, changed.network);
  // The agent itself connects to this address. A preview may have its parent's.
  const allowed = changed.preview ? [undefined, app.app.syslog_url] : [];
  if ([stored?.syslog_url, ...allowed].includes(changed.syslog_url)) return;
  throw new HotfnError('forbidden', 'syslog_url: only the admin may change it');
}

function checkNetwork(app: TokenApp, network: string | undefined): void {
  const given = ['none', 'isolated', app.app.network, ...app.granted('networks')];
  if (!network || given.includes(network)) return;
  if (app.revisions(({ spec }) => spec.network === network).own.length > 0) return;
  const problem = `network: ${network} has not been given to the app ${app.app.name}`;
  app.refuse(problem, 'network', network);
}

/** A name belongs to whoever serves it, or else the nearest wildcard or domain above it. */
function checkDomain(app: TokenApp, { id, host, source }: Trigger): void {
  const { domains, triggers } = app.view;
  const stored = triggers.get(id);
  if (!host || (stored?.host === host && stored.source === source)) return;
  const labels = host.split('.');
  const names = labels.slice(0, -1).map((_, at) => labels.slice(at).join('.'));
  if (names.some((name) => app.granted('domains').includes(name))) return;
  const nearest = names.flatMap((name) => [name, wildcardOf(name)]).find((one) => domains.has(one));
  if (!nearest || domains.within(nearest).every(({ app_id }) => app.holds(app_id))) return;
  const problem = `host: another app serves ${nearest}, so this token may not use ${host}`;
  app.refuse(problem, 'domain', host.replace('*.', ''));
}
