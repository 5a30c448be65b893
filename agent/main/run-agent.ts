import { join, resolve } from 'node:path';
import { DRIVERS } from '../drivers';
import { systemClock } from '../system/clock';
import { createLog } from '../system/log';
import { processSignals } from '../system/shutdown';
import { createAgent } from './create-agent';
import { DataFolder } from './data-folder';
import type { Embedding } from './embedding';
import { type Flags, resolveSettings } from './settings';
import { openStore } from './store';

/** Runs an agent on this machine's data folder, engine and clock, until a signal. */
export async function runAgent(flags: Flags, embedding?: Embedding): Promise<void> {
  const given = resolveSettings(flags);
  const { signal, hurry } = processSignals();
  const log = createLog(given);
  const folder = new DataFolder(given.dataDir);
  const settings = { ...given, secretsKey: given.secretsKey ?? folder.secretsKey() };
  const store = await openStore(
    settings.db || `sqlite://${join(folder.path, 'hotfn.db')}`,
    folder.agentId,
  );
  if (store.entities.shared && !given.secretsKey) {
    log.warn(
      'without the same --secrets-key, agents cannot read each other’s secrets and service tokens',
    );
  }
  const { agentId } = folder;
  const socketRoot = settings.socketDir
    ? join(resolve(settings.socketDir), agentId)
    : join(folder.path, 'sockets');
  const Driver = await DRIVERS[settings.driver]();
  const folderRoot = embedding?.folderRoot;
  const driver = new Driver({ ...settings, agentId, socketRoot, folderRoot, log });
  const stop = { signal: embedding?.signal ?? signal, hurry };
  const agent = await createAgent({
    settings,
    clock: systemClock,
    driver,
    store,
    log,
    embedding,
    ...stop,
  });
  embedding?.onListening(agent.address);
  await agent.stopped;
  await Promise.all([driver.close(), store.close()]);
  folder.release();
  log.info('stopped');
}
