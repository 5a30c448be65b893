import { CALL_PATHS } from '../../common';
import type { QueueAdapters, ReplyReaders } from '../calls/call';
import type { ServiceTokens } from '../calls/service-tokens';
import type { Route } from '../ingress/ingress';
import { awsInvokeIngress, awsTriggerIngress, awsUrlIngress } from './aws/ingress';
import { adaptQueuedCall } from './aws/queued';
import { eventIngress } from './event/ingress';
import { readEventReply } from './event/response';
import { faaslangIngress } from './faaslang/ingress';
import { readServiceReply } from './faaslang/responses';
import { invokeIngress } from './fn/invoke';
import { nestedIngress, nestedRoute } from './fn/nested';
import { routeIngress, triggerIngress } from './fn/trigger';
import { byDomain, byId, byIdOrNames, byServiceNames, bySourceName, byTrigger } from './locate';
import { readSourceReply, sourceIngress } from './source/ingress';

export { sourceStatus } from './source/ingress';

// A FaaSlang service relies on its parameters having been checked, so no route goes around that.
const SERVICES = { faaslang: faaslangIngress };
const INTEGRATED = { ...SERVICES, event: eventIngress, aws: awsTriggerIngress };

/** Every route that makes a call. The rest are management. */
export const ROUTES: Route[] = [
  {
    kind: 'domain',
    locate: byDomain,
    trigger: 'http',
    ingress: triggerIngress,
    integrations: INTEGRATED,
  },
  {
    kind: 'trigger',
    pattern: CALL_PATHS.trigger,
    locate: byTrigger,
    trigger: 'http',
    ingress: triggerIngress,
    integrations: INTEGRATED,
  },
  {
    kind: 'direct',
    pattern: CALL_PATHS.invoke,
    locate: byId,
    trigger: 'invoke',
    ingress: invokeIngress,
    integrations: { ...SERVICES, aws: awsInvokeIngress(invokeIngress) },
  },
  {
    kind: 'trigger',
    pattern: CALL_PATHS.route,
    locate: byTrigger,
    trigger: 'http',
    ingress: routeIngress,
    integrations: INTEGRATED,
  },
  {
    kind: 'direct',
    pattern: CALL_PATHS.event,
    locate: byIdOrNames,
    trigger: 'http',
    ingress: eventIngress,
    integrations: { ...SERVICES, aws: awsUrlIngress },
  },
  {
    kind: 'direct',
    pattern: CALL_PATHS.service,
    locate: byServiceNames,
    trigger: 'http',
    ingress: faaslangIngress,
  },
  {
    kind: 'direct',
    pattern: CALL_PATHS.source,
    locate: bySourceName,
    trigger: 'invoke',
    ingress: sourceIngress,
  },
];

/** The routes on which functions call each other. */
export function nestedRoutes(tokens: ServiceTokens): Route[] {
  return [nestedRoute(tokens, { ...SERVICES, aws: awsInvokeIngress(nestedIngress) })];
}

/** How each contract reads a function's reply. The queue uses the same ones as a direct call does. */
export const REPLY_READERS: ReplyReaders = {
  event: readEventReply,
  faaslang: readServiceReply,
  source: readSourceReply,
};

/** The integrations whose functions take every queued call in a form of their own. */
export const QUEUE_ADAPTERS: QueueAdapters = { aws: adaptQueuedCall };
