import { setTimeout as sleep } from 'node:timers/promises';
import {
  type ContainerSpec,
  type Dispatch,
  FramingError,
  HotfnError,
  type ReplySink,
} from '../../common';
import type { Exit, Sandbox } from '../drivers/driver';
import { type Channel, ChannelClosed, isAnswered, type Outcome } from '../formats/format';
import type { ContainerLog } from '../telemetry/container-log';
import { watchDeadlines } from './deadlines';
import { askServer } from './probe';

/** How long after its channel closes a sandbox's exit is awaited, to learn the cause. */
const EXIT_WAIT_MS = 3000;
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

/** What its calls need of a container. */
interface Host {
  readonly sandbox: Sandbox;
  readonly log: ContainerLog;
  readonly spec: ContainerSpec;
  readonly usable: boolean;
  readonly headStartMs: number;
  openChannel(): Channel | undefined;
  markUnusable(): void;
  explainExit(exit: Exit, starting: boolean): Promise<HotfnError>;
}

/** The calls in one container. It keeps their channels and deadlines, and turns whatever goes wrong into a HotfnError. */
export class ContainerCalls {
  readonly #host: Host;
  /** One for each call that has been in the container at once. */
  readonly #channels = new Set<TimedChannel>();
  readonly #freeChannels: TimedChannel[] = [];
  #count = 0;
  #answeredCalls = 0;
  #isProbing = false;
  #abortedBy: HotfnError | undefined;

  constructor(host: Host) {
    this.#host = host;
  }

  get count(): number {
    return this.#count;
  }

  get ids(): string[] {
    return [...this.#channels].flatMap(({ call }) => call?.id ?? []);
  }

  get abortedBy(): HotfnError | undefined {
    return this.#abortedBy;
  }

  /** How long its channel has to be left alone after a call. */
  get cooldownMs(): number {
    return this.#freeChannels[0]?.channel.cooldownMs ?? 0;
  }

  /** Takes the channel with which the container was opened. */
  addFirstChannel(channel: Channel): void {
    this.#freeChannels.push(this.#track(channel));
  }

  /** Runs one call, beside any others. Its clock starts here. An error that `outcome` gets is a HotfnError. */
  run(call: Dispatch, sink: ReplySink, seconds: number, outcome: Outcome): void {
    const timed = this.#freeChannels.pop() ?? this.#addChannel();
    const deadline = performance.now() + seconds * 1000 - this.#host.headStartMs;
    timed.call = { id: call.id, outcome, seconds, deadline, isStream: false };
    if (this.#count++ === 0) watchDeadlines(this);
    timed.channel.send(call, sink, timed);
  }

  /** Gives a call whose reply has begun a new deadline, from now. */
  beginStream(outcome: Outcome, seconds: number): void {
    const deadline = performance.now() + seconds * 1000;
    for (const { call } of this.#channels)
      if (call?.outcome === outcome) Object.assign(call, { seconds, deadline, isStream: true });
  }

  endOverdueCalls(now: number): boolean {
    for (const timed of this.#count > 0 ? this.#channels : []) {
      const { call, channel, hasTimedOut } = timed;
      if (call && now >= call.deadline && !hasTimedOut && !channel.isUpgraded)
        this.#timeOut(timed, call);
    }
    return this.#count > 0;
  }

  /** Closes the WebSockets that have been silent this long, and tells both ends that it is going away. */
  closeWebSockets(silentMs: number): void {
    for (const { channel } of this.#channels) channel.goAway?.(silentMs);
  }

  /** Ends the WebSockets, and the responses that are under `stream_timeout`. */
  endLongOnes(): void {
    this.closeWebSockets(0);
    for (const { channel, call } of this.#channels) {
      if (call?.isStream && !channel.isUpgraded)
        channel.close(new HotfnError('cancelled', 'its container was replaced'));
    }
  }

  /** Fails those in flight, and any that come later. */
  abort(error: HotfnError): void {
    this.#abortedBy ??= error;
    for (const { channel } of this.#channels) channel.close(error);
  }

  #addChannel(): TimedChannel {
    const channel = this.#host.openChannel();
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
    this.#count--;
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
    if (this.#host.spec.format !== 'port') {
      if (!waitsForClient || !this.#isShared) this.#host.markUnusable();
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
    const channel = !this.#isProbing && this.#host.openChannel();
    if (!channel) return;
    const answeredBefore = this.#answeredCalls;
    this.#isProbing = true;
    const { status } = await askServer(channel, { method: 'HEAD', path: '/' }, PROBE_MS);
    this.#isProbing = false;
    if (status || this.#answeredCalls > answeredBefore || !this.#host.usable) return;
    this.#host.log.note('the container is replaced, because its server has stopped answering');
    this.#host.markUnusable();
  }

  /** Whether each call has a connection of its own, which can fail without harm to the others. */
  get #isShared(): boolean {
    return (this.#host.spec.concurrency ?? 1) > 1 || this.#host.spec.format === 'port';
  }

  async #explain(error: unknown, callId: string): Promise<HotfnError> {
    if (isAnswered(error)) return error;
    const isCut =
      error instanceof ChannelClosed ? !error.unsent : HotfnError.from(error).code === 'cancelled';
    const isOddReply = error instanceof FramingError && this.#host.spec.format === 'port';
    if (!(this.#isShared && isCut) && !isOddReply) this.#host.markUnusable();
    if (error instanceof FramingError) {
      const message = `the function’s reply is malformed: ${error.message}`;
      this.#host.log.note(message, error.text, callId);
      return new HotfnError('bad_response', message);
    }
    if (!(error instanceof ChannelClosed)) return HotfnError.from(error);
    if (error.unsent) {
      return new HotfnError('crashed', 'the function stopped listening', { unsent: true });
    }
    const exit = await Promise.race([
      this.#host.sandbox.exited,
      sleep(EXIT_WAIT_MS, undefined, { ref: false }),
    ]);
    return exit ? this.#host.explainExit(exit, false) : new HotfnError('crashed', error.message);
  }
}
