import type { Socket } from 'node:net';
import { availableParallelism } from 'node:os';
import type { Container } from '../containers/container';
import type { KindOf } from '../containers/container-kind';
import { Launcher } from '../containers/launcher';
import { LiveContainers } from '../containers/live-containers';
import { Reconciler } from '../containers/reconciler';
import { Runtimes } from '../containers/runtimes';
import { SparePlan } from '../containers/spare-plan';
import { Pool } from '../pool/pool';
import { watchMemory, watchSaturation } from '../pool/saturation';
import { Stock } from '../pool/stock';
import type { FunctionLogs } from '../telemetry/function-logs';
import type { Context } from './context';

/** The parts that start containers and hand them out. */
export function createContainers(
  { settings, driver, catalog }: Context,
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
  const launcher = new Launcher(pool, sparePlan, kindOf);
  const reconciler = new Reconciler({ catalog, driver, pool, launcher, sparePlan, kindOf });
  return {
    pool,
    stock,
    live,
    launcher,
    reconciler,
    runtimes: new Runtimes({ driver, pool, live }),
  };
}
