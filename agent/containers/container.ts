import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import {
  type Dispatch,
  FramingError,
  HotfnError,
  type ReplySink,
  type ContainerSpec,
  isProgram,
  stopSeconds,
} from '../../common';
import type { Exit, Sandbox } from '../drivers/driver';
import {
  type Channel,
  ChannelClosed,
  type Format,
  isAnswered,
  type Outcome,
} from '../formats/format';
import type { Instance } from '../pool/workload';
import type { ContainerLog } from '../telemetry/container-log';
import { exitError, notListeningError } from './exits';
import { followOutput, type Streams } from './output';
import { askServer } from './probe';
import { watchDeadlines } from './deadlines';

/** How long after its channel closes a sandbox's exit is awaited, to learn the cause. */
const EXIT_WAIT_MS = 3000;
/** The least time between two looks for WebSockets and streams that are to end. */
const DRAIN_CHECK_MS = 300;
/** How long a server has to answer any request, after one has timed out. */
const PROBE_MS = 5000;

/** A channel, and the call that it has. It is told of the end of each. */
interface TimedChannel extends Outcome {
  readonly channel: Channel;
  call:
    | { id: string; outcome: Outcome; seconds: number; deadline: number; isStream: boolean }
    | undefined;
  hasTimedOut: boolean;
}

/** A sandbox, its channels and its log. It turns whatever goes wrong in them into a HotfnError. */
export class Container implements Instance {
  readonly sandbox: Sandbox;
  readonly log: ContainerLog;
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
  /** One for each call that has been in it at once. */
  readonly #channels = new Set<TimedChannel>();
  readonly #freeChannels: TimedChannel[] = [];
  #format: Format | undefined;
  #calls = 0;
  #answeredCalls = 0;
  #isProbing = false;
  #end: () => void = () => {};
  #markStopped: () => void = () => {};
  #stopping: Promise<void> | undefined;
  #isRetired = false;
  #wasFitAtStop = false;
  #markHandedOver: () => void = () => {};
  #usable = true;
  #exit: Exit | undefined;
  #callsAtExit = 0;
  #abortedBy: HotfnError | undefined;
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
      this.#callsAtExit = this.#calls;
      this.#markUnusable();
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

  /** The ids of the calls in it. */
  get callIds(): string[] {
    return [...this.#channels].flatMap(({ call }) => call?.id ?? []);
  }

  /** Whether it has started, and is between calls. */
  get isIdle(): boolean {
    return this.#format !== undefined && this.#calls === 0;
  }

  /** How long to leave it alone after a call. */
  get cooldownMs(): number {
    return Math.max(this.#freeChannels[0]?.channel.cooldownMs ?? 0, this.log.cooldownMs);
  }

  /** Waits until it can take a call. */
  async open(format: Format): Promise<void> {
    const onUnusable = (reason: string, output?: string): void => {
      if (this.#usable) this.log.note(`the container is replaced, because ${reason}`, output);
      this.#markUnusable();
    };
    try {
      const isOver = (): boolean => !this.#usable || performance.now() > this.startDeadline;
      const channel = await format.open(this.sandbox, { onUnusable }, isOver);
      this.#freeChannels.push(this.#track(channel));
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
    return this.#abortedBy ?? (this.#exit && this.#explainExit(this.#exit, starting));
  }

  /** A channel for a request of the agent's own, which takes no slot. Whoever opens it closes it. */
  openChannel(): Channel | undefined {
    return this.#format?.addChannel?.(this.sandbox);
  }

  /** Runs one call, beside any others. Its clock starts here. An error that `outcome` gets is a HotfnError. */
  run(call: Dispatch, sink: ReplySink, seconds: number, outcome: Outcome): void {
    const timed = this.#freeChannels.pop() ?? this.#addChannel();
    const deadline = performance.now() + seconds * 1000 - this.headStartMs;
    timed.call = { id: call.id, outcome, seconds, deadline, isStream: false };
    if (this.#calls++ === 0) watchDeadlines(this);
    timed.channel.send(call, sink, timed);
  }

  /** Gives a call whose reply has begun a new deadline, from now. */
  beginStream(outcome: Outcome, seconds: number): void {
    const deadline = performance.now() + seconds * 1000;
    for (const { call } of this.#channels)
      if (call?.outcome === outcome) Object.assign(call, { seconds, deadline, isStream: true });
  }

  endOverdueCalls(now: number): boolean {
    for (const timed of this.#calls > 0 ? this.#channels : []) {
      const { call, channel, hasTimedOut } = timed;
      if (call && now >= call.deadline && !hasTimedOut && !channel.isUpgraded)
        this.#timeOut(timed, call);
    }
    return this.#calls > 0;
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
    this.#markUnusable();
    if (!isUrgent) return;
    clearInterval(this.#drainTimer);
    this.#drainTimer = this.#endLongCallsAfter(0);
  }

  handOver(): void {
    this.isHandedOver = true;
    this.#markHandedOver();
  }

  /** Closes the WebSockets that have been silent this long, and tells both ends that it is going away. */
  closeWebSockets(silentMs: number): void {
    for (const { channel } of this.#channels) channel.goAway?.(silentMs);
  }

  /** Fails the calls in flight, and makes the container unusable. */
  abort(error: HotfnError): void {
    this.#abortedBy ??= error;
    this.#markUnusable();
    for (const { channel } of this.#channels) channel.close(error);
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
    const end = (): void => {
      this.closeWebSockets(0);
      for (const { channel, call } of this.#channels) {
        if (call?.isStream && !channel.isUpgraded)
          channel.close(new HotfnError('cancelled', 'its container was replaced'));
      }
    };
    return setInterval(end, Math.max(ms, DRAIN_CHECK_MS)).unref();
  }

  #addChannel(): TimedChannel {
    const channel = this.openChannel();
    if (!channel) throw new TypeError('the container has no channel for another call');
    if (this.#abortedBy) channel.close(this.#abortedBy);
    return this.#track(channel);
  }

  #track(channel: Channel): TimedChannel {
    const timed: TimedChannel = {
      channel,
      call: undefined,
      hasTimedOut: false,
      settle: (error) => {
        const { id, outcome } = timed.call as NonNullable<TimedChannel['call']>;
        timed.call = undefined;
        if (!error) {
          this.#answeredCalls++;
          return this.#release(timed, true, outcome);
        }
        const explained = timed.hasTimedOut ? Promise.resolve(error) : this.#explain(error, id);
        void explained.then((cause) => this.#release(timed, isAnswered(error), outcome, cause));
      },
    };
    this.#channels.add(timed);
    return timed;
  }

  #release(timed: TimedChannel, isReusable: boolean, outcome: Outcome, error?: Error): void {
    this.#calls--;
    if (isReusable) this.#freeChannels.push(timed);
    else {
      timed.channel.close(new HotfnError('cancelled', 'its call has failed'));
      this.#channels.delete(timed);
    }
    outcome.settle(error);
  }

  /**
   * Ends one call, and leaves its neighbours alone. A function that overran may still be at work, so
   * its container goes once they have ended. A server is kept for as long as it answers.
   */
  #timeOut(timed: TimedChannel, { seconds, isStream }: NonNullable<TimedChannel['call']>): void {
    const limit = `${isStream ? 'stream_timeout' : 'timeout'} of ${seconds} s`;
    const { channel } = timed;
    const { waitsForClient } = channel;
    if (this.spec.format !== 'port') {
      if (!waitsForClient || !this.#isShared) this.#markUnusable();
    } else if (!waitsForClient) {
      void this.#replaceIfSilent();
    }
    const message = waitsForClient
      ? `the call was still waiting for its client at its ${limit}`
      : `the function did not finish within its ${limit}`;
    timed.hasTimedOut = true;
    channel.close(new HotfnError('timeout', message));
  }

  async #replaceIfSilent(): Promise<void> {
    const channel = !this.#isProbing && this.openChannel();
    if (!channel) return;
    const answeredBefore = this.#answeredCalls;
    this.#isProbing = true;
    const { status } = await askServer(channel, { method: 'HEAD', path: '/' }, PROBE_MS);
    this.#isProbing = false;
    if (status || this.#answeredCalls > answeredBefore || !this.#usable) return;
    this.log.note('the container is replaced, because its server has stopped answering');
    this.#markUnusable();
  }

  /** Whether each call has a connection of its own, which can fail without harm to the others. */
  get #isShared(): boolean {
    return (this.spec.concurrency ?? 1) > 1 || this.spec.format === 'port';
  }

  async #explain(error: unknown, callId: string): Promise<HotfnError> {
    if (isAnswered(error)) return error;
    const isCut =
      error instanceof ChannelClosed ? !error.unsent : HotfnError.from(error).code === 'cancelled';
    const isOddReply = error instanceof FramingError && this.spec.format === 'port';
    if (!(this.#isShared && isCut) && !isOddReply) this.#markUnusable();
    if (error instanceof FramingError) {
      const message = `the function’s reply is malformed: ${error.message}`;
      this.log.note(message, error.text, callId);
      return new HotfnError('bad_response', message);
    }
    if (!(error instanceof ChannelClosed)) return HotfnError.from(error);
    if (error.unsent) {
      return new HotfnError('crashed', 'the function stopped listening', { unsent: true });
    }
    const exit = await Promise.race([
      this.sandbox.exited,
      sleep(EXIT_WAIT_MS, undefined, { ref: false }),
    ]);
    return exit ? this.#explainExit(exit, false) : new HotfnError('crashed', error.message);
  }

  async #explainExit(exit: Exit, starting: boolean): Promise<HotfnError> {
    // The last output is still on its way through the streams.
    await nextTurn();
    const shared = this.#callsAtExit > 1;
    return exitError(exit, { spec: this.spec, log: this.log.tail, starting, shared });
  }

  #markUnusable(): void {
    this.#usable = false;
    this.#end();
  }
}
