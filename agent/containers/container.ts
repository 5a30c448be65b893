import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { type Dispatch, FramingError, HotfnError, type ReplySink } from '../../common';
import type { Exit, Sandbox } from '../drivers/driver';
import { type Channel, ChannelClosed, type Format, isAnswered } from '../formats/format';
import type { Instance } from '../pool/group';
import type { ContainerLog } from '../telemetry/container-log';
import { exitError } from './exits';

/** How long after its channel closes a sandbox's exit is awaited, to learn the cause. */
const EXIT_WAIT_MS = 3000;
/** A program that uses less than this much of the processor between two looks is waiting. */
const IDLE_CPU_MS = 2;
const WATCH_MS = 300;
/** How long a healthy container has, after SIGTERM, to run its shutdown hooks. */
const SHUTDOWN_GRACE_MS = 2000;

/** A sandbox, its channel and its log. It turns whatever goes wrong in them into a HotfnError. */
export class Container implements Instance {
  readonly ended: Promise<void>;
  /** The memory limit, for error messages. */
  memory: number;
  #channel: Channel | undefined;
  #end: () => void = () => {};
  #usable = true;
  #exit: Exit | undefined;
  #abortedBy: HotfnError | undefined;
  #deadline: { timer: NodeJS.Timeout; seconds: number } | undefined;
  #busy = false;
  readonly sandbox: Sandbox;
  readonly log: ContainerLog;

  constructor(sandbox: Sandbox, log: ContainerLog, memory: number) {
    this.sandbox = sandbox;
    this.log = log;
    this.memory = memory;
    this.ended = new Promise((resolve) => (this.#end = resolve));
    log.follow('stderr', sandbox.stderr);
    if (sandbox.endpoint) {
      log.follow('stdout', sandbox.stdout);
      sandbox.endpoint.onMisuse = (error) => {
        log.note(error.message);
        this.abort(error);
      };
    }
    void sandbox.exited.then((exit) => {
      this.#exit = exit;
      this.#markUnusable();
    });
  }

  /** Whether it can take another call. */
  get usable(): boolean {
    return this.#usable;
  }

  /** How long to leave it alone after a call. */
  get cooldownMs(): number {
    return Math.max(this.#channel?.cooldownMs ?? 0, this.log.cooldownMs);
  }

  /** Waits until it can take a call. */
  async open(format: Format, seconds: number): Promise<void> {
    const deadline = performance.now() + seconds * 1000;
    const onUnusable = (reason: string, output?: string): void => {
      if (this.#usable) this.log.note(`the container is replaced, because ${reason}`, output);
      this.#markUnusable();
    };
    try {
      const isOver = (): boolean => !this.#usable || performance.now() > deadline;
      this.#channel = await format.open(this.sandbox, { onUnusable }, isOver);
    } catch (error) {
      if (!(error instanceof ChannelClosed)) throw error;
      const message = `the function did not listen on FN_LISTENER within ${seconds} s (init_timeout)`;
      const late = (): HotfnError =>
        new HotfnError('start_timeout', message, { log: this.log.tail });
      throw this.#abortedBy ?? (this.#exit ? await this.#explainExit(this.#exit, true) : late());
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

  /** Runs one call. The clock starts here, and one timer serves all calls. */
  async run(call: Dispatch, sink: ReplySink, seconds: number): Promise<void> {
    if (this.#deadline?.seconds === seconds) this.#deadline.timer.refresh();
    else this.#setDeadline(seconds);
    this.#busy = true;
    try {
      if (!this.#channel) throw new TypeError('the container is not open');
      await this.#channel.exchange(call, sink);
      this.#busy = false;
    } catch (error) {
      this.#busy = false;
      throw await this.#explain(error);
    }
  }

  /** Fails the call in flight, if there is one, and makes the container unusable. */
  abort(error: HotfnError): void {
    this.#abortedBy ??= error;
    this.#markUnusable();
    this.#channel?.close(error);
  }

  /** Whether it has started, and is between calls. */
  get isIdle(): boolean {
    return this.#channel !== undefined && !this.#busy;
  }

  stop(): Promise<void> {
    const isHealthy = this.#usable && this.isIdle;
    clearTimeout(this.#deadline?.timer);
    this.abort(new HotfnError('unavailable', 'the container was stopped'));
    return this.sandbox.stop(isHealthy ? SHUTDOWN_GRACE_MS : 0);
  }

  async #explainExit(exit: Exit, starting: boolean): Promise<HotfnError> {
    // The last output is still on its way through the streams.
    await nextTurn();
    return exitError(exit, { memory: this.memory, log: this.log.tail, starting });
  }

  #setDeadline(seconds: number): void {
    clearTimeout(this.#deadline?.timer);
    const message = `the function did not finish within its timeout of ${seconds} s`;
    const expire = (): void => void (this.#busy && this.abort(new HotfnError('timeout', message)));
    this.#deadline = { seconds, timer: setTimeout(expire, seconds * 1000) };
  }

  async #explain(error: unknown): Promise<HotfnError> {
    if (isAnswered(error)) return error;
    this.#markUnusable();
    if (error instanceof FramingError) {
      const message = `the function’s reply is malformed: ${error.message}`;
      this.log.note(message, error.text);
      return new HotfnError('bad_response', message);
    }
    if (!(error instanceof ChannelClosed)) return HotfnError.from(error);
    if (error.unsent)
      return new HotfnError('crashed', 'the function stopped listening', { unsent: true });
    const exit = await Promise.race([
      this.sandbox.exited,
      sleep(EXIT_WAIT_MS, undefined, { ref: false }),
    ]);
    return exit ? this.#explainExit(exit, false) : new HotfnError('crashed', error.message);
  }

  #markUnusable(): void {
    this.#usable = false;
    this.#end();
  }
}
