import { type App, type Fn, HotfnError, LIMITS } from '../../../common';
import { deploySchema } from '../../../common/schemas';
import { AGENT_EVENT_PREFIX, type AgentEventType } from '../../../common/workflows';
import type { Draft } from '../draft';
import type { View } from '../view';
import { setSecret } from './credentials';
import { deployFn } from './deploy';
import { deleteFn } from './fns';
import { ensureRoom } from './merge';

// A webhook for alerts is a workflow of the app, with a trigger on the agent's events and its URL in a
// secret. So the queue delivers it, and a container makes the request, as for any workflow.

/** What `hotfn alert test` sends. It is not retried, since someone is waiting for the result. */
export const TEST_EVENT: AgentEventType = 'hotfn.test';

/** The pauses double from 2 s, so these take a little over two hours. */
const RETRIES = 12;

const secretOf = (name: string): string => name.toUpperCase().replaceAll('-', '_');

/** A shorter path holds no key, and hiding it would hide ordinary text. */
const SHORTEST_SECRET_PART = 10;

/**
 * The URL, and on further lines its path and its query. Each line of a secret is redacted by itself,
 * and a server's error may quote only the path.
 */
function secretFor(url: string): string {
  const { pathname, search } = new URL(url);
  const parts = [pathname, search].filter(({ length }) => length >= SHORTEST_SECRET_PART);
  return [url, ...parts].join('\n');
}

function workflowFor(secret: string): object {
  // Slack reads <…> as a mention or a link. The event is nested, since Mattermost refuses a `type` of ours.
  const text = '.data.text | gsub("&"; "&amp;") | gsub("<"; "&lt;") | gsub(">"; "&gt;")';
  const request = {
    method: 'post',
    endpoint: `\${ $secrets.${secret} | split("\\n") | first }`,
    body: `\${ { text: (${text}), event: . } }`,
  };
  const retry = {
    when: `$input.type != "${TEST_EVENT}"`,
    delay: { seconds: 2 },
    backoff: { exponential: {} },
    limit: { attempt: { count: RETRIES } },
  };
  const post = { call: 'http', with: request, output: { as: '"delivered"' } };
  return {
    document: { dsl: '1.0.0', namespace: 'hotfn', name: 'alert', version: '1.0.0' },
    use: { secrets: [secret] },
    do: [{ deliver: { try: [{ post }], catch: { retry } } }],
  };
}

export function webhooksOf(view: View, appId: string): Fn[] {
  const fns = view.fns.within(appId).filter(({ webhook }) => webhook);
  return fns.sort((a, b) => (a.id < b.id ? -1 : 1));
}

export function addWebhook(draft: Draft, app: App, url: string): Fn {
  const { view } = draft;
  const others = webhooksOf(view, app.id);
  ensureRoom(others.length, LIMITS.webhooksPerApp, 'webhooks for an app’s alerts');
  for (const { name } of others) {
    const secret = view.secrets.find(app.id, secretOf(name));
    if (secret && view.keys.tryUnseal(secret) === secretFor(url))
      throw new HotfnError('conflict', `the app has that webhook already, as ${name}`);
  }
  let name = '';
  for (let number = 1; !name || view.fns.find(app.id, name); number++)
    name = `hotfn-alert-${number}`;
  const fields = deploySchema.parse({
    description: 'Posts the app’s alerts to a webhook. `hotfn alert` manages it.',
    workflow: workflowFor(secretOf(name)),
    private: true,
    triggers: [{ name: 'alerts', type: 'event', source: `${AGENT_EVENT_PREFIX}*` }],
  });
  setSecret(draft, app, secretOf(name), secretFor(url));
  const { fn } = deployFn(draft, app, name, fields, undefined);
  return draft.put('fn', { ...fn, webhook: { host: new URL(url).host } });
}

export function deleteWebhook(draft: Draft, fn: Fn): void {
  const secret = draft.view.secrets.find(fn.app_id, secretOf(fn.name));
  deleteFn(draft, fn);
  if (secret) draft.remove('secret', secret);
}
