// Tells when a function has nothing left to do. Node says so with `beforeExit`, but only while no
// socket of ours keeps the event loop alive.

interface Handle {
  ref(): unknown;
  unref(): unknown;
  once(event: 'close', listener: () => void): unknown;
}

const handles = new Set<Handle>();
const listeners = new Set<() => void>();

/** Marks a server or a socket as ours, so that it does not count as the function's work. */
export function ownHandle<T extends Handle>(handle: T): T {
  handles.add(handle);
  handle.once('close', () => handles.delete(handle));
  if (listeners.size > 0) handle.unref();
  return handle;
}

/** Calls `listener` once the function has no timer, socket or request left. Returns a way to stop waiting. */
export function whenLoopIsEmpty(listener: () => void): () => void {
  if (listeners.add(listener).size === 1) {
    for (const handle of handles) handle.unref();
    process.on('beforeExit', tellListeners);
  }
  return () => forget(listener);
}

function tellListeners(): void {
  for (const listener of [...listeners]) {
    forget(listener);
    listener();
  }
}

function forget(listener: () => void): void {
  if (!listeners.delete(listener) || listeners.size > 0) return;
  for (const handle of handles) handle.ref();
  process.off('beforeExit', tellListeners);
}
