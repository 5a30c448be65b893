import { setTimeout as sleep } from 'node:timers/promises';
import type { Gate } from './gate';
import type { Session } from './session';
import { Watcher } from './watcher';

/** One save can be several writes, and the watcher reports a file at most once in 50 ms. */
const SETTLE_MS = 55;
/** Files that never stop changing must not hold calls for ever. */
const MAX_RELOADS_HELD = 3;

/** Loads the session, and again after each change to its files, until `signal` fires. */
export async function reloadOnChange(
  session: Session,
  gate: Gate,
  paths: string[],
  signal: AbortSignal,
): Promise<void> {
  const changed = new Set<string>();
  let wake = (): void => {};
  const watcher = new Watcher((path) => {
    changed.add(path);
    gate.close();
    wake();
  });
  signal.addEventListener('abort', () => wake());
  try {
    await watcher.add(paths);
    for (let reloads = 1; !signal.aborted; reloads++) {
      const batch = [...changed];
      changed.clear();
      await session.reload(batch);
      await watcher.add(session.inputs);
      if (changed.size === 0 || reloads >= MAX_RELOADS_HELD) {
        gate.open();
        reloads = 0;
      }
      if (changed.size === 0 && !signal.aborted)
        await new Promise<void>((resolve) => (wake = resolve));
      await sleep(SETTLE_MS);
    }
  } finally {
    await watcher.close();
  }
}
