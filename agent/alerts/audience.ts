import type { Fn, Trigger } from '../../common';
import { AGENT_EVENT_PREFIX, matchesEventPattern } from '../../common/workflows';
import type { View } from '../catalog/view';

export const takesAlerts = ({ type, source }: Trigger): boolean =>
  type === 'event' && source.startsWith(AGENT_EVENT_PREFIX);

/**
 * The functions that get an event of the agent's. One that is about a handler of such events goes
 * only to webhooks, and none is ever about a webhook. So a handler that fails starts no loop.
 */
export function audienceOf(view: View, appId: string, type: string, aboutFnId = ''): Fn[] {
  const triggers = view.routes.within(appId).filter(takesAlerts);
  const isAboutHandler = triggers.some(({ fn_id }) => fn_id === aboutFnId);
  const matching = triggers.filter(({ source }) => matchesEventPattern(source, type));
  const fns = [...new Set(matching.map(({ fn_id }) => view.fn(fn_id)))];
  return fns.filter(({ webhook }) => webhook ?? !isAboutHandler);
}
