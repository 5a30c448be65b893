import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import {
  type Dispatch,
  FramingError,
  HotfnError,
  type ReplySink,
  type ContainerSpec,
} from '../../common';
import type { Exit, Sandbox } from '../drivers/driver';
import { formats } from '../formats';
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
import { answersRequest } from './probe';
import { watchDeadlines } from './deadlines';

/** How long after its channel closes a sandbox's exit is awaited, to learn the cause. */
const EXIT_WAIT_MS = 3000;
/** A program that uses less than this much of the processor between two looks is waiting. */
const IDLE_CPU_MS = 2;
const WATCH_MS = 300;
/** How long a healthy container has, after SIGTERM, to run its shutdown hooks. */
const SHUTDOWN_GRACE_MS = 2000;
/** How long a server has to answer any request, after one has timed out. */
const PROBE_MS = 5000;

/** A channel, and the call that it has. It is told of the end of each. */
interface TimedChannel extends Outcome {
  readonly channel: Channel;
  call: { id: string; outcome: Outcome; seconds: number; deadline: number } | undefined;
  hasTimedOut: boolean;
}

/** A sandbox, its channels and its log. It turns whatever goes wrong in them into a HotfnError. */
export class Container implements Instance {
  readonly sandbox: Sandbox;
  readonly log: ContainerLog;
  readonly ended: Promise<void>;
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
  #usable = true;
  #exit: Exit | undefined;
  #callsAtExit = 0;
  #abortedBy: HotfnError | undefined;
  #drainTimer: NodeJS.Timeout | undefined;

  /** `drainMs` is how long a WebSocket may stay open once the container is to go. */
  constructor(sandbox: Sandbox, log: ContainerLog, spec: ContainerSpec, drainMs: number) {
    this.sandbox = sandbox;
    this.log = log;
    this.spec = spec;
    this.#drainMs = drainMs;
    this.ended = new Promise((resolve) => (this.#end = resolve));
    log.follow('stderr', sandbox.stderr);
    if (!formats[spec.format].repliesOnStdout) log.follow('stdout', sandbox.stdout);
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
    const deadline = performance.now() + this.spec.init_timeout * 1000;
    const onUnusable = (reason: string, output?: string): void => {
      if (this.#usable) this.log.note(`the container is replaced, because ${reason}`, output);
      this.#markUnusable();
    };
    try {
      const isOver = (): boolean => !this.#usable || performance.now() > deadline;
      const channel = await format.open(this.sandbox, { onUnusable }, isOver);
      this.#freeChannels.push(this.#track(channel));
      this.#format = format;
    } catch (error) {
      if (!(error instanceof ChannelClosed)) throw error;
      if (this.#abortedBy) throw this.#abortedBy;
      if (this.#exit) throw await this.#explainExit(this.#exit, true);
      throw notListeningError(this.spec, this.sandbox.endpoint?.otherPorts ?? [], this.log.tail);
    }
  }

  /**
   * A program on stdin gives no sign of being ready. It is taken to be once it has stopped using
   * the processor, however long a busy machine makes that take, or has stayed up for `seconds`.
   */
  async watchStart(seconds: number): Promise<void> {
    const { sandbox } = this;
    const deadline = performance.now() + seconds * 1000;
    for (let before = 0; !this.#exit && performance.now() < deadline;) {
      const sample = sleep(WATCH_MS).then(() => sandbox.cpuMs());
      const used = await Promise.race([sample, sandbox.exited.then(() => 0)]);
      if (before > 0 && used >= before && used - before < IDLE_CPU_MS) break;
      before = used;
    }
    if (this.#exit) throw await this.#explainExit(this.#exit, true);
  }

  /** Runs one call, beside any others. Its clock starts here. An error that `outcome` gets is a HotfnError. */
  run(call: Dispatch, sink: ReplySink, seconds: number, outcome: Outcome): void {
    const timed = this.#freeChannels.pop() ?? this.#addChannel();
    timed.call = { id: call.id, outcome, seconds, deadline: performance.now() + seconds * 1000 };
    if (this.#calls++ === 0) watchDeadlines(this);
    timed.channel.send(call, sink, timed);
  }

  endOverdueCalls(now: number): boolean {
    for (const timed of this.#calls > 0 ? this.#channels : []) {
      const { call, channel, hasTimedOut } = timed;
      if (call && now >= call.deadline && !hasTimedOut && !channel.isUpgraded)
        this.#timeOut(timed, call.seconds);
    }
    return this.#calls > 0;
  }

  cpuMs(): Promise<number> {
    return this.sandbox.cpuMs();
  }

  drain(): void {
    // Repeated, since a call that was still waiting may open one later.
    this.#drainTimer ??= setInterval(
      () => {
        for (const { channel } of this.#channels) {
          if (channel.isUpgraded)
            channel.close(
              new HotfnError('cancelled', 'its container was replaced', { acknowledged: true }),
            );
        }
      },
      Math.max(this.#drainMs, WATCH_MS),
    ).unref();
  }

  /** Fails the calls in flight, and makes the container unusable. */
  abort(error: HotfnError): void {
    this.#abortedBy ??= error;
    this.#markUnusable();
    for (const { channel } of this.#channels) channel.close(error);
  }

  stop(): Promise<void> {
    const isHealthy = this.#usable && this.isIdle;
    clearInterval(this.#drainTimer);
    this.abort(new HotfnError('unavailable', 'the container was stopped'));
    return this.sandbox.stop(isHealthy ? SHUTDOWN_GRACE_MS : 0);
  }

  #addChannel(): TimedChannel {
    const channel = this.#format?.addChannel?.(this.sandbox);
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
  #timeOut(timed: TimedChannel, seconds: number): void {
    const { channel } = timed;
    const { waitsForClient } = channel;
    if (this.spec.format !== 'port') {
      if (!waitsForClient || !this.#isShared) this.#markUnusable();
    } else if (!waitsForClient) {
      void this.#replaceIfSilent();
    }
    const message = waitsForClient
      ? `the call was still waiting for its client at its timeout of ${seconds} s`
      : `the function did not finish within its timeout of ${seconds} s`;
    timed.hasTimedOut = true;
    channel.close(new HotfnError('timeout', message));
  }

  async #replaceIfSilent(): Promise<void> {
    const channel = !this.#isProbing && this.#format?.addChannel?.(this.sandbox);
    if (!channel) return;
    const answeredBefore = this.#answeredCalls;
    this.#isProbing = true;
    const hasAnswered = await answersRequest(channel, PROBE_MS);
    this.#isProbing = false;
    if (hasAnswered || this.#answeredCalls > answeredBefore || !this.#usable) return;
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
