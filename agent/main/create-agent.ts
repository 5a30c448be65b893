import { EventEmitter } from 'node:events';
import type { RequestListener } from 'node:http';
import type { Logger } from 'winston';
import { type KindName, MB } from '../../common';
import { managementApp } from '../api/app';
import { Readiness } from '../api/readiness';
import type { CallEvents } from '../calls/events';
import { Runner } from '../calls/runner';
import { ServiceTokens } from '../calls/service-tokens';
import { Catalog, POLL_MS } from '../catalog/catalog';
import { Keys } from '../catalog/keys';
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
import { repeat } from '../system/clock';
import { createLog } from '../system/log';
import { drainRequested, type StopSignals } from '../system/shutdown';
import { addGauges } from '../telemetry/gauges';
import { SOCKET_EVENTS_PATH } from '../workflows/events/requests';
import { Workflows } from '../workflows/workflows';
import { createAlerts } from './alerts';
import { createContainers } from './containers';
import type { Context, Given } from './context';
import { drain } from './drain';
import { createQueue } from './queue';
import { createTelemetry } from './telemetry';

export interface Agent {
  /** As `host:port`. */
  address: string;
  /** Resolves once it has drained, after its `signal`. */
  stopped: Promise<void>;
}

/** Makes an agent of its parts, and resolves once it serves. */
export async function createAgent(given: Given & StopSignals & { log?: Logger }): Promise<Agent> {
  const { settings, clock, driver, log = createLog(settings), embedding } = given;
  const swept = driver.removeLeftovers?.();
  const catalog = await openCatalog(given, log);
  const loops: Parameters<Context['every']>[] = [];
  const every: Context['every'] = (...loop) => loops.push(loop);
  const parts = await createParts({ ...given, catalog, view: catalog.view, log, every });
  const { router, management, kinds, worker, reconciler } = parts;
  const serve: RequestListener = (req, res) =>
    void (router.accept(req, res) || management(req, res));
  const listener = new Listener(embedding?.intercept(serve) ?? serve);
  const address = await listener.listen(settings.host, settings.port);

  const running = new AbortController();
  const { signal } = running;
  void Promise.resolve(swept)
    .then(() => parts.releases.forgetEarlier())
    .catch(() => {});
  reconciler.start();
  parts.supervisor.start();
  await worker.start(signal);
  for (const kind of kinds) await kind.open?.();
  if (catalog.isShared) every(POLL_MS, 'read the catalog', () => catalog.refresh());
  for (const [ms, what, task] of loops) void repeat(what, ms, { clock, signal, log }, task);
  log.info(`hotfn is listening on http://${address}`);
  driver.describe().then(
    (engine) => log.info(`functions run on ${engine}, within ${settings.capacity} MB`),
    ({ message }: Error) => log.warn(`${message}; calls fail until it can be reached`),
  );
  const stopped = drainRequested(given, settings.drainTimeout * 1000).then((deadline) =>
    drain({ ...parts, listener, running }, deadline, given.hurry),
  );
  return { address, stopped };
}

async function openCatalog({ settings, store, clock }: Given, log: Logger): Promise<Catalog> {
  const keys = new Keys(settings.secretsKey, settings.token);
  const { maxMemory: memory, maxTimeout: timeout, maxIdleTimeout: idle_timeout } = settings;
  const catalog = new Catalog(store.entities, keys, { memory, timeout, idle_timeout }, clock);
  await catalog.refresh();
  if ([...catalog.view.secrets.all()].some((secret) => keys.tryUnseal(secret) === undefined)) {
    log.warn('some secrets were stored under another --secrets-key; their functions cannot start');
  }
  return catalog;
}

/** Some parts reach forward, by closures: a function's own calls need the router, and containers and the queue need the kinds. */
async function createParts(context: Context) {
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

  const parts = {
    ...services,
    kinds,
    previews,
    history: new History(context.catalog, context.store.history, context.clock),
    alerts: createAlerts(services, workflows.events),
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
  return { ...parts, kinds: allKinds, telemetry, router: new Router(ROUTES, parts), management };
}
