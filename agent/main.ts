import { createServer } from 'node:http';
import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'winston';
import { managementApp } from './api/app';
import { Readiness } from './api/readiness';
import type { Container } from './calls/containers/container';
import { Fleet } from './calls/containers/fleet';
import { Launcher } from './calls/containers/launcher';
import { addGauges } from './calls/gauges';
import { LogBook } from './calls/logs/log-book';
import { Metrics } from './calls/metrics';
import { Backlogs } from './calls/queue/backlogs';
import { Chains } from './calls/queue/chains';
import { Delivery } from './calls/queue/delivery';
import { Queue } from './calls/queue/queue';
import { Schedules } from './calls/queue/schedules';
import { QueueWorker } from './calls/queue/worker';
import { Records } from './calls/records';
import { Retention } from './calls/retention';
import { Runner } from './calls/runner';
import { Catalog, POLL_MS } from './catalog/catalog';
import { Keys } from './catalog/keys';
import { DockerDriver } from './drivers/docker/driver';
import type { Driver } from './drivers/driver';
import { ProcessDriver } from './drivers/process/driver';
import { Bodies } from './ingress/bodies';
import { Proxies } from './ingress/forwarded';
import { REPLY_READERS } from './ingress/readers';
import { Router } from './ingress/router';
import { Listener, SERVER_OPTIONS, shutdownRequested, until } from './listener';
import { createLog } from './log';
import { HotfnError } from './model/errors';
import { MB } from './model/limits';
import { Pool } from './pool/pool';
import { watchSaturation } from './pool/saturation';
import { repeat } from './repeat';
import { type Flags, resolveSettings, type Settings } from './settings';
import { DataFolder } from './store/data-folder';
import { openStore } from './store/store';

/** How long a draining agent still takes calls, so that whatever polls /readyz can turn away. */
const NOTICE_MS = 1500;
const POOL_CLOSE_MS = 5000;

/** Builds the agent, serves until a signal, and drains. */
export async function runAgent(flags: Flags): Promise<void> {
  const settings = resolveSettings(flags);
  const shutdown = shutdownRequested(settings.drainTimeout * 1000);
  const log = createLog(settings);
  const proxies = new Proxies(settings.trustedProxies);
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

  const driver = createDriver(settings, folder, log);
  const { capacity: memoryMb, maxContainers } = settings;
  const pool = new Pool<Container>({
    memoryMb,
    maxContainers,
    cores: availableParallelism(),
    isSaturated: watchSaturation(),
  });
  const metrics = new Metrics(view);
  const logs = new LogBook(store.logs, log);
  const records = new Records(store, metrics, log, settings.keepRecords > 0);
  const launcher = new Launcher(driver, pool, catalog, logs);
  const fleet = new Fleet(catalog, pool, launcher, settings.spares);
  const runner = new Runner(pool, launcher, records, keys);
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
  const queue = new Queue(store.queue, backlogs, worker, view);
  const schedules = new Schedules(catalog, queue, log);
  const retention = new Retention(store.retention, records, logs, {
    days: settings.keepDays,
    records: settings.keepRecords,
  });
  addGauges(metrics, { pool, backlogs, records, logs });

  const readiness = new Readiness(driver);
  const router = new Router(
    catalog,
    { runner, queue },
    new Bodies(settings.maxRequestSize * MB),
    proxies,
    log,
  );
  const parts = {
    catalog,
    view,
    driver,
    pool,
    launcher,
    fleet,
    queue,
    backlogs,
    records,
    logs,
    metrics,
    proxies,
    readiness,
  };
  const management = managementApp(parts, log, store.shared);
  const listener = new Listener(
    createServer(
      SERVER_OPTIONS,
      (req, res) => void (router.accept(req, res) || management(req, res)),
    ),
  );
  const address = await listener.listen(settings.host, settings.port);

  const running = new AbortController();
  const chores = { signal: running.signal, log };
  fleet.start();
  await worker.start();
  if (store.shared) void repeat('read the catalog', POLL_MS, chores, () => catalog.refresh());
  void repeat('run schedules', 100, chores, () => schedules.fireDue(Date.now()));
  void repeat('remove old records', 10_000, chores, () => retention.trim(Date.now()));
  void repeat('tidy metrics', 10_000, chores, () => metrics.forgetDeleted());
  log.info(`hotfn is listening on http://${address}`);
  driver.describe().then(
    (engine) => log.info(`functions run on ${engine}, within ${memoryMb} MB`),
    ({ message }: Error) => log.warn(`${message}; calls fail until it can be reached`),
  );

  const outOfPatience = await shutdown;
  log.info('draining; a second signal ends the calls in flight');
  readiness.draining = true;
  const queueStopped = worker.stop();
  if (readiness.isWatched)
    await sleep(NOTICE_MS, undefined, { signal: outOfPatience }).catch(() => {});
  running.abort();
  router.draining = true;
  await until(() => router.inFlight === 0 && worker.isIdle, outOfPatience);
  // A pull cannot be hurried. What the pool has not stopped by then, the driver removes.
  const poolClosed = Promise.race([pool.close(), sleep(POOL_CLOSE_MS, undefined, { ref: false })]);
  launcher.abortAll(new HotfnError('unavailable', 'the agent shut down during the call'));
  await Promise.all([queueStopped, poolClosed, listener.close(outOfPatience)]);
  await Promise.all([records.flush(), logs.close(), driver.close()]);
  await store.close();
  folder.release();
  log.info('stopped');
}

function createDriver(settings: Settings, { agentId, path }: DataFolder, log: Logger): Driver {
  if (settings.driver === 'process') {
    log.warn('the process driver has no isolation: functions can do all that this user can');
    return new ProcessDriver(agentId);
  }
  const socketRoot = settings.socketDir
    ? join(resolve(settings.socketDir), agentId)
    : join(path, 'sockets');
  return new DockerDriver({ agentId, socketRoot, network: settings.network, log });
}
