// Waking a reader costs more than writing to one that is awake, so small writes go out together.

const BATCH = 8;
/** With fewer exchanges than this, a write would wait for others that seldom come. */
const BUSY_EXCHANGES = 3;

let exchanges = 0;
let writes: (() => void)[] = [];
let isScheduled = false;

/** Counts an exchange in or, with -1, out. */
export function countExchange(change: 1 | -1): void {
  exchanges += change;
}

/** Runs `write` at the latest when this turn of the event loop has read all that has arrived. */
export function writeWithOthers(write: () => void): void {
  if (writes.push(write) >= BATCH || exchanges < BUSY_EXCHANGES) return flush();
  if (isScheduled) return;
  isScheduled = true;
  setImmediate(endTurn);
}

function endTurn(): void {
  isScheduled = false;
  flush();
}

function flush(): void {
  const batch = writes;
  writes = [];
  for (const write of batch) write();
}
