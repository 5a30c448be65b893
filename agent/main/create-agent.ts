import type { Logger } from 'winston';
import { Catalog, POLL_MS } from '../catalog/catalog';
import { Keys } from '../catalog/keys';
import { createLog } from '../system/log';
import type { StopSignals } from '../system/shutdown';
import type { Context, Given } from './context';
import { createParts } from './parts';
import { type Agent, serve } from './serve';

/** Makes an agent of its parts, and resolves once it serves. */
export async function createAgent(given: Given & StopSignals & { log?: Logger }): Promise<Agent> {
  const { settings, driver, log = createLog(settings) } = given;
  const catalog = await openCatalog(given, log);
  const loops: Parameters<Context['every']>[] = [];
  const every: Context['every'] = (...loop) => loops.push(loop);
  if (catalog.isShared) every(POLL_MS, 'read the catalog', () => catalog.refresh());
  const context = { ...given, catalog, view: catalog.view, log, every };
  const parts = await createParts(context, async () => (await serving).restart());
  const serving: Promise<Agent> = serve(parts, loops, given);
  const agent = await serving;
  log.info(`hotfn is listening on http://${agent.address}`);
  driver.describe().then(
    (engine) => log.info(`functions run on ${engine}, within ${settings.capacity} MB`),
    ({ message }: Error) => log.warn(`${message}; calls fail until it can be reached`),
  );
  return agent;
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
