import { setTimeout as sleep } from 'node:timers/promises';
import { HotfnError } from '../../common';
import type { Restart } from '../api/routes/restart';
import { identityOf } from '../handover/identity';
import { prepareSuccessor, type Successor } from '../handover/successor';
import type { StopSignals } from '../system/shutdown';
import type { Running } from './drain';
import { handOver, untilSettled } from './hand-over';
import type { OwnProcess } from './own-process';

/** How long the last restart's old agent is waited for, beyond the drain timeout. */
const PREDECESSOR_MARGIN_MS = 15_000;

/** Replaces a running agent, once. `onHandedOver` gets a promise of the end of the work that it had begun. */
export function restarter(
  parts: Running,
  own: OwnProcess,
  { signal, hurry }: StopSignals,
  onHandedOver: (finished: Promise<void>) => void,
): Restart {
  const { view, driver, settings, log } = parts;
  let isRestarting = false;

  async function prepare(installed?: string[]): Promise<Successor> {
    const waitMs = settings.drainTimeout * 1000 + PREDECESSOR_MARGIN_MS;
    if (await Promise.race([own.predecessor?.gone, sleep(waitMs, true, { ref: false })]))
      throw new HotfnError(
        'conflict',
        'the agent from before the last restart is still stopping a container',
      );
    const identity = await identityOf(view, driver, own.fixed);
    const successor = await prepareSuccessor(
      own.program(installed),
      !own.predecessor,
      identity,
      signal,
    );
    try {
      await untilSettled(parts);
      return successor;
    } catch (error) {
      successor.child.kill('SIGKILL');
      throw error;
    }
  }

  return async (installed) => {
    if (isRestarting) throw new HotfnError('conflict', 'the agent is being restarted already');
    isRestarting = true;
    let successor: Successor | undefined;
    try {
      if (!signal.aborted) successor = await prepare(installed);
      if (!successor?.child.connected || signal.aborted || !parts.releases.isIdle)
        throw new HotfnError(
          'conflict',
          'the agent was not restarted, because it is stopping or busy',
        );
    } catch (error) {
      successor?.child.kill('SIGKILL');
      isRestarting = false;
      throw error;
    }
    const pid = successor.child.pid as number;
    log.info(`handing over to the new agent, process ${pid}`);
    own.onReplaced(successor);
    const { running, finished } = handOver(parts, successor, () => own.folder.release(), hurry);
    onHandedOver(finished);
    const version = await running;
    if (version) return { version, pid };
    throw new HotfnError('unavailable', 'the new agent ended as it took over; see the agent’s log');
  };
}
