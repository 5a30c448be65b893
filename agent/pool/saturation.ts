import { cpus, freemem } from 'node:os';
import { MB } from '../../common';

const WINDOW_MS = 150;
const LEAST_IDLE_SHARE = 0.3;
const BUSIEST_LOOP = 0.7;
/** A single quiet window may be a pause in the load. */
const QUIET_WINDOWS = 2;
const MEMORY_CHECK_MS = 1000;
const LEAST_FREE_BYTES = 150 * MB;

/** Returns a function that says whether the machine, or the agent's own thread, has no time to spare. */
export function watchSaturation(): () => boolean {
  let last = { at: -Infinity, idleMs: 0, loop: performance.eventLoopUtilization() };
  let quiet = 0;
  return () => {
    const at = performance.now();
    const elapsed = at - last.at;
    if (elapsed >= WINDOW_MS) {
      const cores = cpus();
      const idleMs = cores.reduce((sum, { times }) => sum + times.idle, 0) / cores.length;
      const loop = performance.eventLoopUtilization();
      const hasRoom =
        idleMs - last.idleMs > LEAST_IDLE_SHARE * elapsed &&
        performance.eventLoopUtilization(loop, last.loop).utilization < BUSIEST_LOOP;
      // It is asked only while calls wait, so a long window covers a time that says nothing of now.
      quiet = hasRoom && elapsed < 2 * WINDOW_MS ? quiet + 1 : 0;
      last = { at, idleMs, loop };
    }
    return quiet < QUIET_WINDOWS;
  };
}

/** Returns a function that says whether the machine is about to run out of memory. */
export function watchMemory(): () => boolean {
  let checkedAt = -Infinity;
  let isShort = false;
  return () => {
    if (performance.now() - checkedAt < MEMORY_CHECK_MS) return isShort;
    checkedAt = performance.now();
    // Twice as much ends a shortage, or the memory that spares give back would bring them back.
    return (isShort = freemem() < LEAST_FREE_BYTES * (isShort ? 2 : 1));
  };
}
