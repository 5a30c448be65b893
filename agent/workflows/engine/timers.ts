import type { Run } from './run';
import type { Frame } from './state';

/**
 * The timers that are due in one turn. A run can read its messages long after they arrived, as after an
 * outage. It then goes through its messages and timers in the order in which they happened, so that
 * what arrived before a deadline wins, and what arrived after it does not.
 */
export class Timers {
  readonly #run: Run;
  readonly #now: number;
  /** The earliest is last. */
  readonly #due: { frame: Frame; time: number }[] = [];
  /** The moment that the run has caught up to. */
  #reached: number;

  constructor(run: Run) {
    this.#run = run;
    this.#now = run.now();
    this.#reached = this.#now - (run.state.lagMs ?? 0);
    const until = run.input.readUntil ?? this.#now;
    for (const frame of run.frames.values()) {
      for (const time of [frame.wakeAt, frame.deadline]) {
        if (time !== undefined && time <= until) this.#due.push({ frame, time });
      }
    }
    this.#due.sort((a, b) => a.time - b.time).reverse();
  }

  /** When the first of them was due, or `Infinity` if none is left. */
  get next(): number {
    for (let last = this.#due.at(-1); last; last = this.#due.at(-1)) {
      const { frame, time } = last;
      const isSet = frame.wakeAt === time || frame.deadline === time;
      if (isSet && this.#run.frames.has(frame.id)) return time;
      this.#due.pop();
    }
    return Infinity;
  }

  /** Whether the run, had it not been late, would still have time before the next timer. */
  get hasTimeLeft(): boolean {
    return this.next > this.#reached;
  }

  /** Notes that the run has read a message. One that 0.2.0 stored has no time, and counts as early. */
  reach(sentAt = Math.min(this.next - 1, this.#now)): void {
    this.#reached = sentAt;
  }

  /** Takes the `next` timer, and gives the frame that it is for. */
  ring(): Frame {
    const { frame, time } = this.#due.pop() as { frame: Frame; time: number };
    this.#run.rungUntil = this.#reached = time;
    return frame;
  }

  /** Leaves in the state how late the run is, and gives the time of its first timer. */
  close(): number | undefined {
    const { frames, state } = this.#run;
    let first = Infinity;
    for (const { wakeAt = Infinity, deadline = Infinity } of frames.values()) {
      first = Math.min(first, wakeAt, deadline);
    }
    state.lagMs = first <= this.#now && !state.isHalted ? this.#now - this.#reached : undefined;
    return first === Infinity ? undefined : first;
  }
}
