import { setImmediate as nextTurn } from 'node:timers/promises';
import { type ContainerSpec, HotfnError, isProgram, stopSeconds } from '../../common';
import type { Exit, Sandbox } from '../drivers/driver';
import { type Channel, ChannelClosed, type Format } from '../formats/format';
import type { Instance } from '../pool/workload';
import type { ContainerLog } from '../telemetry/container-log';
import { ContainerCalls } from './container-calls';
import { exitError, notListeningError } from './exits';
import { followOutput, type Streams } from './output';

/** The least time between two looks for WebSockets and streams that are to end. */
const DRAIN_CHECK_MS = 300;

/** A sandbox with its calls and its log, from its start to its stop. */
export class Container implements Instance {
  readonly sandbox: Sandbox;
  readonly log: ContainerLog;
  readonly calls: ContainerCalls = new ContainerCalls(this);
  /** Resolves once it can take no further call. */
  readonly ended: Promise<void>;
  /** Resolves once it has been stopped, and all that it held is free. */
  readonly stopped: Promise<void>;
  /** Resolves once its volumes are no longer this agent's to guard. */
  readonly freed: Promise<void>;
  /** Another agent has adopted it. This one only finishes its own calls in it, and never stops it. */
  isHandedOver = false;
  /** It fails its health check, and is given no calls. */
  isAiling = false;
  /** How many commands of `hotfn exec` run in it. */
  commands = 0;
  /** For a job that was adopted: how long it had run by then. */
  headStartMs = 0;
  /** By `performance.now()`: when its `init_timeout` is over. */
  readonly startDeadline: number;
  /** What it runs. A spare's changes when it is given a function. */
  spec: ContainerSpec;
  readonly #drainMs: number;
  #format: Format | undefined;
  #end: () => void = () => {};
  #markStopped: () => void = () => {};
  #stopping: Promise<void> | undefined;
  #isRetired = false;
  #wasFitAtStop = false;
  #markHandedOver: () => void = () => {};
  #usable = true;
  #exit: Exit | undefined;
  #callsAtExit = 0;
  #drainTimer: NodeJS.Timeout | undefined;

  /** `drainMs` is how long a WebSocket may stay open once the container is to go. */
  constructor(
    sandbox: Sandbox,
    log: ContainerLog,
    spec: ContainerSpec,
    drainMs: number,
    output: Streams = sandbox,
  ) {
    this.sandbox = sandbox;
    this.log = log;
    this.spec = spec;
    this.#drainMs = drainMs;
    this.ended = new Promise((resolve) => (this.#end = resolve));
    this.stopped = new Promise((resolve) => (this.#markStopped = resolve));
    this.freed = Promise.race([
      this.stopped,
      new Promise<void>((resolve) => (this.#markHandedOver = resolve)),
    ]);
    this.startDeadline = performance.now() + spec.init_timeout * 1000;
    followOutput(log, sandbox, output, spec);
    void sandbox.endpoint?.misused?.then((error) => {
      log.note(error.message);
      this.abort(error);
    });
    void sandbox.exited.then((exit) => {
      this.#exit = exit;
      this.#callsAtExit = this.calls.count;
      this.markUnusable();
    });
  }

  /** Whether it can take another call. */
  get usable(): boolean {
    return this.#usable;
  }

  /** Whether it was told to go, rather than having failed. */
  get isRetired(): boolean {
    return this.#isRetired;
  }

  /** Whether something other than its being stopped has made it unfit for another call. */
  get isSpoiled(): boolean {
    return !this.#usable && !this.#wasFitAtStop;
  }

  get isInUse(): boolean {
    return this.commands > 0;
  }

  /** Whether it has started, and is between calls. */
  get isIdle(): boolean {
    return this.#format !== undefined && this.calls.count === 0;
  }

  /** How long to leave it alone after a call. */
  get cooldownMs(): number {
    return Math.max(this.calls.cooldownMs, this.log.cooldownMs);
  }

  /** Waits until it can take a call. */
  async open(format: Format): Promise<void> {
    const onUnusable = (reason: string, output?: string): void => {
      if (this.#usable) this.log.note(`the container is replaced, because ${reason}`, output);
      this.markUnusable();
    };
    try {
      const isOver = (): boolean => !this.#usable || performance.now() > this.startDeadline;
      const channel = await format.open(this.sandbox, { onUnusable }, isOver);
      this.calls.addFirstChannel(channel);
      this.#format = format;
    } catch (error) {
      if (!(error instanceof ChannelClosed)) throw error;
      const otherPorts = this.sandbox.endpoint?.otherPorts ?? [];
      throw (
        (await this.causeOfEnd(true)) ?? notListeningError(this.spec, otherPorts, this.log.tail)
      );
    }
  }

  /** Why it has ended, if it has been stopped or has exited. */
  async causeOfEnd(starting: boolean): Promise<HotfnError | undefined> {
    return this.calls.abortedBy ?? (this.#exit && this.explainExit(this.#exit, starting));
  }

  /** A channel for a request of the agent's own, which takes no slot. Whoever opens it closes it. */
  openChannel(): Channel | undefined {
    return this.#format?.addChannel?.(this.sandbox);
  }

  cpuMs(): Promise<number> {
    return this.sandbox.cpuMs();
  }

  drain(): void {
    this.#drainTimer ??= this.#endLongCallsAfter(this.#drainMs);
  }

  /** Has it take no more calls, and stop in good order. With `isUrgent`, WebSockets and streams end at once. */
  retire(isUrgent = false): void {
    if (this.#isRetired || this.#stopping) return;
    this.#isRetired = true;
    this.markUnusable();
    if (!isUrgent) return;
    clearInterval(this.#drainTimer);
    this.#drainTimer = this.#endLongCallsAfter(0);
  }

  handOver(): void {
    this.isHandedOver = true;
    this.#markHandedOver();
  }

  /** Fails the calls in flight, and makes the container unusable. */
  abort(error: HotfnError): void {
    this.markUnusable();
    this.calls.abort(error);
  }

  stop(): Promise<void> {
    return (this.#stopping ??= this.#stop().then(this.#markStopped));
  }

  /** A program always has time to finish its work. A function that is in a call or has failed has none. */
  async #stop(): Promise<void> {
    const isHealthy = (this.#usable || this.#isRetired) && this.isIdle;
    const hasGrace = !this.#exit && (isHealthy || (isProgram(this.spec) && this.#format));
    const graceMs = hasGrace ? stopSeconds(this.spec) * 1000 : 0;
    const began = performance.now();
    this.#wasFitAtStop = this.#usable;
    clearInterval(this.#drainTimer);
    this.abort(new HotfnError('unavailable', 'the container was stopped'));
    if (this.isHandedOver) return;
    void this.sandbox.exited.then(() => {
      if (graceMs > 0 && performance.now() - began >= graceMs - 1)
        this.log.note(
          `the container was killed, because it still ran ${graceMs / 1000} s after SIGTERM (stop_timeout)`,
        );
    });
    await this.sandbox.stop(graceMs);
  }

  /** Repeated, since a call that was still waiting may open one later. */
  #endLongCallsAfter(ms: number): NodeJS.Timeout {
    return setInterval(() => this.calls.endLongOnes(), Math.max(ms, DRAIN_CHECK_MS)).unref();
  }

  async explainExit(exit: Exit, starting: boolean): Promise<HotfnError> {
    // The last output is still on its way through the streams.
    await nextTurn();
    const shared = this.#callsAtExit > 1;
    return exitError(exit, { spec: this.spec, log: this.log.tail, starting, shared });
  }

  markUnusable(): void {
    this.#usable = false;
    this.#end();
  }
}
