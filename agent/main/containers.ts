import type { Socket } from 'node:net';
import { availableParallelism } from 'node:os';
import type { Container } from '../containers/container';
import { Launcher } from '../containers/launcher';
import { Reconciler } from '../containers/reconciler';
import { Pool } from '../pool/pool';
import { watchMemory, watchSaturation } from '../pool/saturation';
import { Stock } from '../pool/stock';
import type { FunctionLogs } from '../telemetry/function-logs';
import type { Context } from './context';

/** The parts that start containers and hand them out. */
export function createContainers(
  { settings, driver, catalog }: Context,
  logs: FunctionLogs,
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
  const launcher = new Launcher({ driver, pool, stock, catalog, logs, drainMs, onAgentConnection });
  return { pool, launcher, reconciler: new Reconciler(catalog, pool, launcher) };
}
