import type { ChildProcess } from 'node:child_process';
import { join, resolve } from 'node:path';
import { isatty } from 'node:tty';
import { messageOf } from '../../common';
import { Keys } from '../catalog/keys';
import { DRIVERS } from '../drivers';
import { checkSettings } from '../handover/identity';
import { isSuccessor, keep, tellKeeper } from '../handover/keeper';
import { Predecessor } from '../handover/predecessor';
import { systemClock } from '../system/clock';
import { createLog } from '../system/log';
import { processSignals } from '../system/shutdown';
import { createAgent } from './create-agent';
import { DataFolder } from './data-folder';
import type { Embedding } from './embedding';
import type { OwnProcess } from './own-process';
import { type Flags, resolveSettings } from './settings';
import { openStore } from './store';

const hadTerminal = isatty(1);

/** SIGHUP asks for a restart, unless it is the terminal's, which has been closed. */
const meaningOf = (signal: NodeJS.Signals): NodeJS.Signals =>
  signal === 'SIGHUP' && hadTerminal && !isatty(1) ? 'SIGTERM' : signal;

/**
 * Runs an agent on this machine's data folder, engine and clock, until a signal. With `environment`, which
 * gives a successor's variables, it can be restarted. It then resolves when the last successor has ended.
 */
export async function runAgent(
  flags: Flags,
  embedding?: Embedding,
  environment?: () => NodeJS.ProcessEnv,
): Promise<void> {
  const predecessor = environment && isSuccessor() ? new Predecessor() : undefined;
  const given = resolveSettings(flags);
  const { signal, hurry } = processSignals();
  const log = createLog(given);
  const folder = new DataFolder(given.dataDir, !predecessor);
  const settings = { ...given, secretsKey: given.secretsKey ?? folder.secretsKey() };
  const { agentId } = folder;
  const socketRoot = settings.socketDir
    ? join(resolve(settings.socketDir), agentId)
    : join(folder.path, 'sockets');
  const Driver = await DRIVERS[settings.driver]();
  const driver = new Driver({
    ...settings,
    agentId,
    socketRoot,
    folderRoot: embedding?.folderRoot,
    log,
  });

  const fixed = {
    '--host': settings.host,
    '--port': settings.port,
    '--data-dir': folder.path,
    '--socket-dir': socketRoot,
    '--driver': settings.driver,
  };
  const identity = await predecessor?.identity();
  if (identity)
    await checkSettings(identity, fixed, new Keys(settings.secretsKey, undefined), driver);
  const store = await openStore(
    settings.db || `sqlite://${join(folder.path, 'hotfn.db')}`,
    agentId,
  );
  if (store.entities.shared && !given.secretsKey) {
    log.warn(
      'without the same --secrets-key, agents cannot read each other’s secrets and service tokens',
    );
  }

  let successor: ChildProcess | undefined;
  let kept: Promise<number> | undefined;
  const [, script = '', ...args] = process.argv;
  const ownProcess: OwnProcess | undefined = environment && {
    folder,
    fixed,
    predecessor,
    identity,
    program: (installed = [process.execPath, ...process.execArgv, script]) => ({
      command: [...installed, ...args],
      env: environment(),
    }),
    onReplaced({ child }) {
      successor = child;
      if (!predecessor) kept = keep(child, meaningOf);
    },
  };
  let restart: (() => Promise<unknown>) | undefined = undefined;
  if (ownProcess) {
    // A closed terminal takes no output, and that must not end an agent that is stopping in good order.
    for (const stream of hadTerminal ? [process.stdout, process.stderr] : [])
      stream.removeAllListeners('error').on('error', () => {});
    process.on('SIGHUP', () => {
      if (successor) return;
      if (meaningOf('SIGHUP') === 'SIGHUP')
        restart?.().catch((error: unknown) => log.error(messageOf(error)));
      else if (!signal.aborted) process.kill(process.pid, 'SIGTERM');
    });
  }
  const stop = { signal: embedding?.signal ?? signal, hurry };
  const agent = await createAgent({
    settings,
    clock: systemClock,
    driver,
    store,
    log,
    embedding,
    ownProcess,
    ...stop,
  });
  restart = agent.restart;
  embedding?.onListening(agent.address);
  await agent.stopped;
  await Promise.all([driver.close(), store.close()]);
  folder.release();
  log.info(successor ? 'the old agent has finished its calls' : 'stopped');
  // That is how the successor learns that this agent has gone, even if this process stays.
  if (successor?.connected) successor.disconnect();
  if (predecessor && !successor) tellKeeper('exits', 0);
  if (kept) process.exitCode = await kept;
}
