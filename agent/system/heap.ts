import { setFlagsFromString } from 'node:v8';

/** With this many calls in flight, most of a call's objects reach the old generation. */
const MANY_CALLS = 128;
const TIGHT_PERCENT = 20;
/** V8 then chooses, up to four times what is in use. */
const DEFAULT_PERCENT = 0;

/** How long after a large body the next is expected. */
const LARGE_BODIES_MS = 5000;

let percent = DEFAULT_PERCENT;
let largeBodyAt = -Infinity;

/** Buffers count towards the heap's growth, so a tight heap would be collected every few bodies. */
export function noteLargeBody(): void {
  largeBodyAt = performance.now();
}

/**
 * Sets how far the heap may grow between full collections. Records outlive the young generation
 * while they wait for their batch, and collecting them early saves 40 MB at no cost in speed. With
 * many calls in flight it would cost a quarter of the rate, and with large bodies a half.
 */
export function tuneHeap(callsInFlight: number): void {
  const isLight = callsInFlight < MANY_CALLS && performance.now() - largeBodyAt > LARGE_BODIES_MS;
  const wanted = isLight ? TIGHT_PERCENT : DEFAULT_PERCENT;
  if (wanted === percent) return;
  percent = wanted;
  setFlagsFromString(`--heap-growing-percent=${percent}`);
}
