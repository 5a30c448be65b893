import type { Target } from '../../common';
import type { Container } from '../containers/container';
import type { Launcher } from '../containers/launcher';
import { staysUp } from '../containers/start-checks';
import type { Rooms, Vacate } from '../pool/rooms';

/** A worker with no health check has started once it has stayed up this long. */
const STAYS_UP_MS = 3000;

/** A worker's container, with its room. */
export interface Running {
  readonly container: Container;
  readonly target: Target;
  readonly startedAt: number;
  /** An earlier agent started it, so its target was current once. */
  readonly wasAdopted?: boolean;
  stop(): Promise<void>;
}

export function running(container: Container, target: Target, vacate: Vacate): Running {
  return { container, target, startedAt: Date.now(), stop: () => container.stop().then(vacate) };
}

/** With `mustProve`, it also waits until the worker has shown that it works. */
export async function startWorker(
  { launcher, rooms }: { launcher: Launcher; rooms: Rooms<Container> },
  target: Target,
  mustProve: boolean,
  isGone: () => boolean,
): Promise<Running> {
  const { fn, revision } = target;
  const vacate = await rooms.take(
    'the worker',
    { owner: fn.id, memory: revision.spec.memory },
    isGone,
  );
  let container: Container | undefined;
  try {
    container = await launcher.start(target);
    const started = running(container, target, vacate);
    // The launcher has waited for a health check.
    if (mustProve && !revision.spec.healthcheck) await staysUp(container, STAYS_UP_MS);
    return started;
  } catch (error) {
    await container?.stop();
    vacate();
    throw error;
  }
}
