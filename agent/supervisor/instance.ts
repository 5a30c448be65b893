import {
  exclusiveVolumes,
  HotfnError,
  type InstanceStatus,
  LIMITS,
  type Target,
} from '../../common';
import type { Clock } from '../system/clock';
import type { FunctionLogs } from '../telemetry/function-logs';
import type { Running } from './worker-containers';

const FIRST_BACKOFF_MS = 500;
const LONGEST_BACKOFF_MS = 60_000;
/** A container that has run this long has left any crash loop behind. */
const STABLE_MS = 30_000;
const CRASH_LOOP_FAILURES = 3;
/** While the engine is away, a start is tried this often. That is no failure of the worker's. */
const UNAVAILABLE_MS = 1000;

export function restartDelayMs(failures: number): number {
  return Math.min(LONGEST_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** (failures - 1));
}

interface Parts {
  clock: Clock;
  logs: FunctionLogs;
  start(target: Target, mustProve: boolean, isGone: () => boolean): Promise<Running>;
}

/** One of a worker's instances: keeps one container of the wanted target running, and restarts it with backoff. */
export class Instance {
  /** The last start failed for a reason that another agent may not have. */
  belongsElsewhere = false;
  readonly #parts: Parts;
  #running: Running | undefined;
  #runsSince = 0;
  #work: Promise<void> | undefined;
  #isDismissed = false;
  #restarts = 0;
  /** Failures in a row, and the key of the target that had them. */
  #failures = 0;
  #failedKey = '';
  #retryAt = 0;
  #lastFailure: InstanceStatus['last_failure'];

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  get running(): Running | undefined {
    return this.#running;
  }

  /** Whether it is starting or stopping a container. */
  get isBusy(): boolean {
    return this.#work !== undefined;
  }

  get status(): InstanceStatus {
    const running = this.#running?.container.usable ? this.#running : undefined;
    let state: InstanceStatus['state'] = this.#failures > 0 ? 'restarting' : 'starting';
    if (running) state = 'running';
    if (this.#failures >= CRASH_LOOP_FAILURES) state = 'crashing';
    return {
      state,
      revision: running?.target.revision.number,
      started_at: running && new Date(running.startedAt).toISOString(),
      restarts: this.#restarts,
      last_failure: this.#lastFailure,
    };
  }

  /** Begins the next thing to be done, if there is one. Without `mayReplace`, a container that runs stays. */
  step(target: Target | undefined, mayReplace: boolean): void {
    if (this.#work) return;
    const running = this.#running;
    const now = this.#parts.clock.now();
    if (running && !running.container.usable) return this.#do(this.#clearAway(running));
    if (!target) return;
    if (running?.target.key === target.key) {
      if (now - this.#runsSince >= STABLE_MS || this.#failedKey !== target.key) this.#failures = 0;
      return;
    }
    const isBackingOff = target.key === this.#failedKey && now < this.#retryAt;
    if (!isBackingOff && (mayReplace || !running)) this.#do(this.#start(target));
  }

  /** Takes a container that runs already, and stops the one that it had. */
  accept(next: Running): void {
    this.#do(this.#switchTo(next));
  }

  /** Starts nothing more, and gives up its container without stopping it. */
  abandon(): Running | undefined {
    const running = this.#running;
    this.#isDismissed = true;
    this.#running = undefined;
    return running;
  }

  async stop(): Promise<void> {
    await Promise.all([this.abandon()?.stop(), this.#work]);
  }

  #do(work: Promise<void>): void {
    this.#work = work.then(() => void (this.#work = undefined));
  }

  /** The new container starts first, so that a bad one takes nothing down, unless both need one volume. */
  async #start(target: Target): Promise<void> {
    const old = this.#running;
    if (old && exclusiveVolumes(old.target.revision.spec).length > 0)
      await this.#switchTo(undefined);
    try {
      const next = await this.#parts.start(
        target,
        this.#running !== undefined,
        () => this.#isDismissed,
      );
      await (this.#isDismissed ? next.stop() : this.#switchTo(next));
    } catch (thrown) {
      const error = HotfnError.from(thrown);
      this.belongsElsewhere = Boolean(error.details.agentSpecific) && !this.#running;
      if (!error.details.superseded && !this.#isDismissed) this.#noteFailure(target, error);
    }
  }

  async #switchTo(next: Running | undefined): Promise<void> {
    const old = this.#running;
    this.#running = next;
    this.#runsSince = this.#parts.clock.now();
    await old?.stop();
  }

  async #clearAway({ container, target }: Running): Promise<void> {
    // One that has given its volume to a release has not failed.
    if (container.isAiling || !container.isRetired) {
      const log = container.log.tail;
      const unhealthy = new HotfnError('crashed', 'it failed its health check', { log });
      this.#restarts++;
      this.#noteFailure(target, (await container.causeOfEnd(false)) ?? unhealthy);
    }
    await this.#switchTo(undefined);
  }

  #noteFailure(target: Target, { message, details, transient }: HotfnError): void {
    const { clock, logs } = this.#parts;
    const reason = target.redact(message);
    const isRepeat = transient && reason === this.#lastFailure?.reason;
    if (target.key !== this.#failedKey) this.#failures = 0;
    if (!transient) this.#failures++;
    const delayMs = transient ? UNAVAILABLE_MS : restartDelayMs(this.#failures);
    this.#failedKey = target.key;
    this.#retryAt = clock.now() + delayMs;
    this.#lastFailure = {
      time: new Date(clock.now()).toISOString(),
      reason,
      output: details.log?.slice(-LIMITS.keptFailureLines) ?? [],
    };
    if (!isRepeat)
      logs.write(
        target,
        undefined,
        'agent',
        `${reason}; it is started again in ${delayMs / 1000} s`,
      );
  }
}
