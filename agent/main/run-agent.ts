import type { RequestListener } from 'node:http';
import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'winston';
import { HotfnError, MB } from '../../common';
import { managementApp } from '../api/app';
import { Readiness } from '../api/readiness';
import { Canaries } from '../canaries/canaries';
import type { Container } from '../containers/container';
import { Reconciler } from '../containers/reconciler';
import { Launcher } from '../containers/launcher';
import { addGauges } from '../telemetry/gauges';
import { FunctionLogs } from '../telemetry/function-logs';
import { Metrics } from '../telemetry/metrics';
import { openTracer } from '../telemetry/open-tracer';
import { CallStatistics } from '../telemetry/statistics';
import { Backlogs } from '../queue/backlogs';
import { Chains } from '../queue/chains';
import { Delivery } from '../queue/delivery';
import { Queue } from '../queue/queue';
import { Schedules } from '../queue/schedules';
import { QueueWorker } from '../queue/worker';
import { Records } from '../calls/records';
import { Retention } from '../retention/retention';
import { Runner } from '../calls/runner';
import { ServiceTokens } from '../calls/service-tokens';
import { Catalog, POLL_MS } from '../catalog/catalog';
import { Keys } from '../catalog/keys';
import { DockerDriver } from '../drivers/docker/driver';
import { MountingDriver } from '../drivers/docker/mounting-driver';
import type { Driver } from '../drivers/driver';
import { ProcessDriver } from '../drivers/process/driver';
import type { Embedding } from './embedding';
import { Access } from '../ingress/access';
import { Bodies } from '../ingress/bodies';
import { TrustedProxies } from '../ingress/trusted-proxies';
import { nestedRoutes, REPLY_READERS, ROUTES, workflowIngress } from '../contracts';
import { Router } from '../ingress/router';
import { Listener } from '../ingress/listener';
import { shutdownRequested, until } from '../system/shutdown';
import { tuneHeap } from '../system/heap';
import { createLog } from '../system/log';
import { Pool } from '../pool/pool';
import { watchMemory, watchSaturation } from '../pool/saturation';
import { Stock } from '../pool/stock';
import { repeat } from '../system/repeat';
import { type Flags, resolveSettings, type Settings } from './settings';
import { DataFolder } from './data-folder';
import { openStore } from './store';
import { Workflows } from '../workflows/workflows';

/** How long a draining agent still takes calls, so that whatever polls /readyz can turn away. */
const NOTICE_MS = 1500;
const POOL_CLOSE_MS = 5000;

/** Builds the agent, serves until a signal, and drains. */
export async function runAgent(flags: Flags, embedding?: Embedding): Promise<void> {
  const settings = resolveSettings(flags);
  const shutdown = shutdownRequested(settings.drainTimeout * 1000);
  const log = createLog(settings);
  const proxies = new TrustedProxies(settings.trustedProxies);
  const folder = new DataFolder(settings.dataDir);
  const store = await openStore(
    settings.db || `sqlite://${join(folder.path, 'hotfn.db')}`,
    folder.agentId,
  );
  if (store.shared && !settings.secretsKey) {
    log.warn(
      'without the same --secrets-key, agents cannot read each other’s secrets and service tokens',
    );
  }

  const keys = new Keys(settings.secretsKey ?? folder.secretsKey(), settings.token);
  const { maxMemory: memory, maxTimeout: timeout, maxIdleTimeout: idle_timeout } = settings;
  const catalog = new Catalog(store.entities, keys, { memory, timeout, idle_timeout });
  const { view } = catalog;
  await catalog.refresh();
  if ([...view.secrets.all()].some((secret) => keys.tryUnseal(secret) === undefined)) {
    log.warn('some secrets were stored under another --secrets-key; their functions cannot start');
  }

  const driver = createDriver(settings, folder, log, embedding?.folderRoot);
  const { capacity: memoryMb, maxContainers } = settings;
  const pool = new Pool<Container>({
    memoryMb,
    maxContainers,
    cores: availableParallelism(),
    isSaturated: watchSaturation(),
  });
  const stock = new Stock(pool, {
    perKind: settings.spares,
    isSaturated: watchSaturation(),
    isMemoryShort: watchMemory(),
  });
  const metrics = new Metrics(view);
  const canaries = new Canaries(catalog, log);
  const statistics = new CallStatistics(store.statistics, log);
  metrics.onCall = (record) => {
    canaries.observe(record);
    statistics.observe(record);
    // A run does not pass through the runner.
    if (record.workflow) embedding?.onCall({ record });
  };
  const tracer = await openTracer('hotfn', log);
  const logs = new FunctionLogs(store.logs, log);
  const records = new Records(store, metrics, log, settings.keepRecords > 0);
  const drainMs = settings.drainTimeout * 1000;
  const launcher = new Launcher({ driver, pool, stock, catalog, logs, drainMs });
  const tokens = new ServiceTokens(keys);
  const reconciler = new Reconciler(catalog, pool, launcher);
  const runner = new Runner(pool, launcher, records, tokens, tracer);
  runner.onFinished = embedding?.onCall;
  logs.onLine = embedding?.onLine;
  const backlogs = new Backlogs(settings.maxQueued);
  const chains = new Chains(view, backlogs);
  const delivery = new Delivery({
    view,
    runner,
    records,
    logs,
    chains,
    readers: REPLY_READERS,
    maxBlockedMs: settings.maxBlocked * 1000,
  });
  const worker = new QueueWorker({ store: store.queue, backlogs, delivery, chains, catalog, log });
  const queue = new Queue(store.queue, backlogs, worker, view, tracer);
  const workflows = new Workflows({
    store,
    catalog,
    queue,
    backlogs,
    delivery,
    worker,
    records,
    logs,
    tracer,
    log,
  });
  const schedules = new Schedules(catalog, queue, log);
  const retention = new Retention(store.retention, records, logs, {
    days: settings.keepDays,
    records: settings.keepRecords,
  });
  addGauges(metrics, { pool, backlogs, records, logs });

  const readiness = new Readiness(driver);
  const bodies = new Bodies(settings.maxRequestSize * MB);
  const access = new Access(view, settings.expose);
  const routerParts = {
    catalog,
    access,
    runner,
    queue,
    bodies,
    proxies,
    log,
    workflowIngress: workflowIngress(workflows.waiters),
  };
  const router = new Router(ROUTES, routerParts);
  // It never drains: the calls that it serves are part of those in flight.
  const nested = new Router(nestedRoutes(tokens), routerParts);
  launcher.onAgentConnection = new Listener((req, res) => void nested.accept(req, res)).adopt;
  const parts = {
    catalog,
    view,
    driver,
    pool,
    launcher,
    reconciler,
    queue,
    backlogs,
    schedules,
    workflows,
    records,
    statistics,
    logs,
    metrics,
    access,
    proxies,
    readiness,
  };
  const management = managementApp(parts, log, store.shared);
  const serve: RequestListener = (req, res) =>
    void (router.accept(req, res) || management(req, res));
  const listener = new Listener(embedding?.intercept(serve) ?? serve);
  const address = await listener.listen(settings.host, settings.port);

  const running = new AbortController();
  const loopOptions = { signal: running.signal, log };
  reconciler.start();
  await worker.start();
  await workflows.start();
  if (store.shared) void repeat('read the catalog', POLL_MS, loopOptions, () => catalog.refresh());
  void repeat('run schedules', 100, loopOptions, () => schedules.fireDue(Date.now()));
  void repeat('steer canaries', 1000, loopOptions, () => canaries.report());
  void repeat('remove old records', 10_000, loopOptions, () => retention.trim(Date.now()));
  void repeat('remove old statistics', 600_000, loopOptions, () => statistics.trim(Date.now()));
  void repeat('tune the heap', 500, loopOptions, () => tuneHeap(router.inFlight));
  void repeat('tidy metrics', 10_000, loopOptions, () => metrics.forgetDeleted());
  log.info(`hotfn is listening on http://${address}`);
  embedding?.onListening(address);
  driver.describe().then(
    (engine) => log.info(`functions run on ${engine}, within ${memoryMb} MB`),
    ({ message }: Error) => log.warn(`${message}; calls fail until it can be reached`),
  );

  const drainDeadline = await shutdown;
  log.info('draining; a second signal ends the calls in flight');
  readiness.draining = true;
  const queueStopped = Promise.all([worker.stop(), workflows.drain()]);
  if (readiness.isWatched)
    await sleep(NOTICE_MS, undefined, { signal: drainDeadline }).catch(() => {});
  running.abort();
  router.draining = true;
  await until(() => router.inFlight === 0 && worker.isIdle, drainDeadline);
  // A pull cannot be hurried. What the pool has not stopped by then, the driver removes.
  const poolClosed = Promise.race([pool.close(), sleep(POOL_CLOSE_MS, undefined, { ref: false })]);
  launcher.abortAll(new HotfnError('unavailable', 'the agent shut down during the call'));
  await Promise.all([queueStopped, workflows.close(), poolClosed, listener.close(drainDeadline)]);
  await Promise.all([
    records.flush(),
    statistics.flush(),
    logs.close(),
    driver.close(),
    tracer?.close(),
  ]);
  await store.close();
  folder.release();
  log.info('stopped');
}

function createDriver(
  settings: Settings,
  { agentId, path }: DataFolder,
  log: Logger,
  folderRoot?: string,
): Driver {
  if (settings.driver === 'process') {
    log.warn('the process driver has no isolation: functions can do all that this user can');
    return new ProcessDriver(agentId);
  }
  const socketRoot = settings.socketDir
    ? join(resolve(settings.socketDir), agentId)
    : join(path, 'sockets');
  const { network, allowNewPrivileges = false } = settings;
  const docker = new DockerDriver({ agentId, socketRoot, network, allowNewPrivileges, log });
  return folderRoot ? new MountingDriver(docker, folderRoot) : docker;
}
