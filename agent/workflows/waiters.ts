import { type CallRecord, HotfnError } from '../../common';
import type { Caller } from '../calls/call';
import { unsealBody } from '../calls/sealing';
import type { View } from '../catalog/view';
import type { RunStore } from './store/runs';
import type { Clock } from '../system/clock';

export interface RunResult {
  record: CallRecord;
  /** Its output or its problem, unless it ended before it began. */
  body: Buffer | undefined;
}

/** The callers that wait for a run to end, on this agent or on another. */
export class Waiters {
  readonly #waiting = new Map<string, Set<(result?: RunResult) => void>>();
  readonly #store: RunStore;
  readonly #view: View;
  readonly #clock: Clock;
  #isClosed = false;

  constructor(store: RunStore, view: View, clock: Clock) {
    this.#clock = clock;
    this.#view = view;
    this.#store = store;
  }

  /** Gives nothing if the time runs out or the caller leaves. */
  wait(runId: string, ms: number, onGone: Caller['onGone']): Promise<RunResult | undefined> {
    return new Promise((resolve) => {
      if (this.#isClosed) return resolve(undefined);
      const waiters = this.#waiting.get(runId) ?? new Set();
      const settle = (result?: RunResult): void => {
        cancelTimer();
        stopWatching?.();
        if (waiters.delete(settle) && waiters.size === 0) this.#waiting.delete(runId);
        resolve(result);
      };
      const cancelTimer = this.#clock.after(ms, settle);
      const stopWatching = onGone?.(() => settle());
      this.#waiting.set(runId, waiters.add(settle));
    });
  }

  notify(result: RunResult): void {
    for (const settle of this.#waiting.get(result.record.id) ?? []) settle(result);
  }

  /** Finds the runs that have ended elsewhere. */
  async poll(): Promise<void> {
    for (const record of await this.#store.finished([...this.#waiting.keys()])) {
      if (this.#waiting.has(record.id)) this.notify(await this.#resultOf(record));
    }
  }

  /** Ends every wait, now and from now on. */
  close(): void {
    this.#isClosed = true;
    for (const waiters of this.#waiting.values()) for (const settle of waiters) settle();
  }

  async #resultOf(record: CallRecord): Promise<RunResult> {
    const output = await this.#store.output(record.id);
    try {
      return { record, body: output && (await unsealBody(this.#view, record.app_id, output)).body };
    } catch (thrown) {
      const { code, message } = HotfnError.from(thrown);
      return { record: { ...record, error_code: code, error: message }, body: undefined };
    }
  }
}
