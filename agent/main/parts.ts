import { EventEmitter } from 'node:events';
import { type KindName, MB } from '../../common';
import { managementApp } from '../api/app';
import type { Restart } from '../api/routes/restart';
import { Readiness } from '../api/readiness';
import { ClusterUsage, PUBLISH_MS } from '../api/usage';
import { Builds } from '../builds/builds';
import type { CallEvents } from '../calls/events';
import { Runner } from '../calls/runner';
import { ServiceTokens } from '../calls/service-tokens';
import { nestedRoutes, ROUTES } from '../contracts';
import { History } from '../history/history';
import { Access } from '../ingress/access';
import { Bodies } from '../ingress/bodies';
import { Listener } from '../ingress/listener';
import { Router } from '../ingress/router';
import { TrustedProxies } from '../ingress/trusted-proxies';
import { imageKind } from '../kinds/image';
import type { Kind } from '../kinds/kind';
import { sourceKind } from '../kinds/source';
import { Previews } from '../previews/previews';
import { addGauges } from '../telemetry/gauges';
import { SOCKET_EVENTS_PATH } from '../workflows/events/requests';
import { Workflows } from '../workflows/workflows';
import { createAlerts } from './alerts';
import { createContainers } from './containers';
import type { Context } from './context';
import { createQueue } from './queue';
import { createTelemetry } from './telemetry';

export type Parts = Awaited<ReturnType<typeof createParts>>;

/** Some parts reach forward, by closures: a function's own calls need the router, and containers and the queue need the kinds. */
export async function createParts(context: Context, restart: Restart) {
  const { settings, view, driver, log, embedding } = context;
  const proxies = new TrustedProxies(settings.trustedProxies);
  const telemetry = await createTelemetry(context);
  const containers = createContainers(
    context,
    telemetry.logs,
    ({ kind }) => kinds[kind].containers,
    (socket) => nested.adopt(socket),
  );
  const tokens = new ServiceTokens(view.keys);
  const callEvents: CallEvents = new EventEmitter();
  if (embedding) callEvents.on('finished', embedding.onCall);
  const runner = new Runner({
    ...context,
    ...telemetry,
    ...containers,
    tokens,
    events: callEvents,
  });
  const core = { ...context, ...telemetry, ...containers, runner, callEvents };
  const queue = createQueue(core, () => allKinds);
  const services = { ...core, ...queue };
  addGauges(telemetry.metrics, services);

  const workflows = new Workflows(services);
  const kinds: Record<KindName, Kind> = {
    image: imageKind(services),
    source: sourceKind(services),
    workflow: workflows,
  };
  const allKinds: Kind[] = Object.values(kinds);

  const previews = new Previews(services);
  context.every(10_000, 'remove expired previews', () => previews.removeExpired());
  const builds = new Builds({ ...context, agentId: context.store.agentId });
  context.every(600_000, 'clean up after builds', () => builds.sweep());
  const usage = new ClusterUsage(services);
  if (context.catalog.isShared) context.every(PUBLISH_MS, 'publish usage', () => usage.publish());

  const parts = {
    ...services,
    kinds,
    previews,
    builds,
    usage,
    history: new History(context.catalog, context.store.history, context.clock),
    alerts: createAlerts(services, workflows.events),
    tokens,
    restart,
    proxies,
    bodies: new Bodies(settings.maxRequestSize * MB),
    access: new Access(view, settings.expose),
    readiness: new Readiness(driver),
  };
  // It never drains: the calls that it serves are part of those in flight.
  const nestedRouter = new Router(nestedRoutes(tokens), parts);
  const emit = workflows.eventRequests.socketListener(tokens);
  const nested: Listener = new Listener((req, res) =>
    req.url === SOCKET_EVENTS_PATH ? emit(req, res) : void nestedRouter.accept(req, res),
  );
  const management = managementApp(
    parts,
    log,
    allKinds.flatMap(({ endpoints = [] }) => endpoints),
  );
  const router = new Router(ROUTES, parts);
  return { ...parts, kinds: allKinds, telemetry, router, nestedRouter, nested, management };
}
