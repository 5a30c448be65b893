import type { Socket } from 'node:net';
import { availableParallelism } from 'node:os';
import type { Target } from '../../common';
import { Candidates } from '../containers/candidates';
import { Commands } from '../containers/commands';
import type { Container } from '../containers/container';
import type { KindOf } from '../containers/container-kind';
import { Health } from '../containers/health';
import { Launcher } from '../containers/launcher';
import { LiveContainers } from '../containers/live-containers';
import { Reconciler } from '../containers/reconciler';
import { Runtimes } from '../containers/runtimes';
import { SparePlan } from '../containers/spare-plan';
import { VolumeLocks } from '../containers/volume-locks';
import { Pool } from '../pool/pool';
import { Rooms } from '../pool/rooms';
import { watchMemory, watchSaturation } from '../pool/saturation';
import { Stock } from '../pool/stock';
import { Releases } from '../releases/releases';
import { IdlePreviews } from '../supervisor/idle-previews';
import { Supervisor } from '../supervisor/supervisor';
import type { FunctionLogs } from '../telemetry/function-logs';
import { Placement } from '../volumes/placement';
import { Volumes } from '../volumes/volumes';
import type { Context } from './context';

/** The parts that start containers, hand them out, keep them running and replace them. */
export function createContainers(
  { settings, driver, catalog, view, store, clock, log, every }: Context,
  logs: FunctionLogs,
  kindOf: KindOf,
  onAgentConnection: (socket: Socket) => void,
) {
  const pool = new Pool<Container>({
    memoryMb: settings.capacity,
    maxContainers: settings.maxContainers,
    cores: availableParallelism(),
    isSaturated: watchSaturation(),
  });
  const stock = new Stock(pool, {
    perKind: settings.spares,
    isSaturated: watchSaturation(),
    isMemoryShort: watchMemory(),
  });
  const drainMs = settings.drainTimeout * 1000;
  const live = new LiveContainers({ logs, drainMs, onAgentConnection });
  const sparePlan = new SparePlan(stock, kindOf);
  const rooms = new Rooms(pool);
  const candidates = new Candidates();
  const health = new Health();
  const placement = new Placement(catalog, store.agentId);
  const volumes = new Volumes({ catalog, driver, placement });
  const locks = new VolumeLocks(view, candidates);
  const base = { pool, stock, rooms, live, candidates, health, placement, volumes, locks };
  const given = {
    ...base,
    catalog,
    view,
    driver,
    sparePlan,
    kindOf,
    logs,
    clock,
    log,
    holds: store.holds,
    idlePreviews: new IdlePreviews({ view, live, clock }),
    wakeWorkers: (target: Target): Promise<void> => supervisor.wake(target),
  };
  const launcher = new Launcher(given);
  const reconciler = new Reconciler({ ...given, launcher });
  const commands = new Commands({ ...given, launcher });
  const supervisor: Supervisor = new Supervisor({ ...given, launcher });
  const releases = new Releases({ ...given, launcher, commands, supervisor });
  const runtimes = new Runtimes(given);
  every(600_000, 'remove old holds', () => store.holds.removeEnded());
  return { ...base, launcher, reconciler, commands, supervisor, releases, runtimes };
}
