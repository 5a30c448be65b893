/** Waking a reader costs more than writing to one that is awake, so writes go out together. */
const BATCH = 8;

let writes: (() => void)[] = [];
let isScheduled = false;

/** Runs `write` once this turn of the event loop has read all that has arrived. */
export function writeWithOthers(write: () => void): void {
  if (writes.push(write) >= BATCH) return flush();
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
