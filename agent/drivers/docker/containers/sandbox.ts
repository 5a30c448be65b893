import type { Duplex, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import type Dockerode from 'dockerode';
import { type Engine, isPodman } from '../../../../engine';
import type { Endpoint, Exit, Process, Resources, Sandbox, TerminalSize } from '../../driver';
import type { Output } from './attach';
import { EngineLog, type LogPosition } from './engine-log';
import { execIn } from './exec';
import { resourceLimits } from './options';

const KILLED = 137;
/** A program that exits this soon after one of its processes ran out of memory has done so for that reason. */
const OUT_OF_MEMORY_SECONDS = 2;
/** How long the last output of a container that is being removed is read for. */
const LAST_OUTPUT_MS = 250;

/** What a container's pod adds to it. */
export interface Links extends Partial<
  Pick<Sandbox, 'endpoint' | 'agentConnections' | 'runtimeConnections' | 'assign'>
> {
  isAdoptable?: () => boolean;
  savePosition?: (position: LogPosition) => void;
  onLetGo?: () => void;
}

interface Parts extends Links {
  engine: Engine;
  container: Dockerode.Container;
  output: Output;
  stdin?: Duplex;
  /** Removes the container and its folder. */
  remove: () => Promise<void>;
}

export class DockerSandbox implements Sandbox {
  readonly stdin: Duplex | undefined;
  readonly endpoint: Endpoint | undefined;
  readonly agentConnections: Readable | undefined;
  readonly runtimeConnections: Readable | undefined;
  readonly assign: Sandbox['assign'];
  readonly stdout: Readable;
  readonly stderr: Readable;
  readonly exited: Promise<Exit>;
  readonly #parts: Parts;
  #stopped: Promise<void> | undefined;
  #isLetGo = false;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.stdin = parts.stdin?.resume();
    this.endpoint = parts.endpoint;
    this.assign = parts.assign;
    this.agentConnections = parts.agentConnections;
    this.runtimeConnections = parts.runtimeConnections;
    ({ stdout: this.stdout, stderr: this.stderr } = parts.output);
    // The init process holds the output open, so its end is the container's, or the engine's.
    this.exited = parts.output.closed
      .then(() => (this.#stopped ? {} : this.#readExit()))
      .catch(() => ({}))
      .then((exit) => (this.#isLetGo ? new Promise<never>(() => {}) : exit));
  }

  get id(): string {
    return this.#parts.container.id;
  }

  get isAdoptable(): boolean {
    return !this.#stopped && (this.#parts.isAdoptable?.() ?? false);
  }

  exec(command: string[], terminal?: TerminalSize): Promise<Process> {
    return execIn(this.#parts.container, command, terminal);
  }

  async resizeTerminal({ columns, rows }: TerminalSize): Promise<void> {
    await this.#parts.container.resize({ w: columns, h: rows }).catch(() => {});
  }

  markOutput(): () => void {
    const { output, savePosition } = this.#parts;
    const position = output instanceof EngineLog && { ...output.position };
    return () => void (position && !this.#isLetGo && savePosition?.(position));
  }

  letGo(): void {
    const { output, onLetGo } = this.#parts;
    if (this.#isLetGo) return;
    this.markOutput()();
    this.#isLetGo = true;
    this.#stopped ??= Promise.resolve();
    output.destroy();
    this.stdin?.destroy();
    onLetGo?.();
  }

  async cpuMs(): Promise<number> {
    const options = {
      stream: false,
      'one-shot': true,
      abortSignal: AbortSignal.timeout(5000),
    } as const;
    return this.#parts.container
      .stats(options)
      .then(({ cpu_stats }) => cpu_stats.cpu_usage.total_usage / 1e6)
      .catch(() => 0);
  }

  async resize(resources: Resources): Promise<void> {
    await this.#parts.container.update(resourceLimits(resources));
  }

  stop(graceMs = 0): Promise<void> {
    return (this.#stopped ??= this.#stop(graceMs));
  }

  async #stop(graceMs: number): Promise<void> {
    const { container, output, remove } = this.#parts;
    if (graceMs > 0) {
      const abortSignal = AbortSignal.timeout(graceMs + 10_000);
      // The engine sends the image's own stop signal. If this fails, the removal still kills it.
      const stopping = container.stop({ t: Math.ceil(graceMs / 1000), abortSignal });
      await Promise.race([stopping.catch(() => {}), sleep(graceMs, undefined, { ref: false })]);
    }
    // The engine's log goes with the container.
    if (output instanceof EngineLog) await Promise.race([this.exited, sleep(LAST_OUTPUT_MS)]);
    const removal = remove();
    // Output that nobody reads would hold up the removal.
    await Promise.race([this.exited, sleep(LAST_OUTPUT_MS)]);
    output.destroy();
    this.stdin?.destroy();
    await removal;
  }

  async #readExit(): Promise<Exit> {
    const { container } = this.#parts;
    const abortSignal = AbortSignal.timeout(10_000);
    const { StatusCode: code } = (await container.wait({ abortSignal })) as { StatusCode: number };
    if (code === 0) return { code };
    const wasOutOfMemory = (): Promise<boolean> =>
      container.inspect({ abortSignal }).then(
        ({ State }) => State.OOMKilled,
        () => false,
      );
    const happened = (event: 'kill' | 'oom', since: number): Promise<boolean> =>
      this.#hasEvent(event, since, abortSignal);
    if (code !== KILLED) {
      // The engine's flag stays set once any process was killed, though the rest may have gone on for days.
      const since = Date.now() / 1000 - OUT_OF_MEMORY_SECONDS;
      return { code, outOfMemory: (await wasOutOfMemory()) && (await happened('oom', since)) };
    }
    // The engine can learn of the kernel's kill just after it learns of the exit, or never.
    const isFlagged = (await wasOutOfMemory()) || (await sleep(150).then(wasOutOfMemory));
    const killedByRequest = await happened('kill', 1);
    return { code, outOfMemory: isFlagged && !killedByRequest, killedByRequest };
  }

  /** An engine that cannot say is going down, and has killed its containers itself. */
  #hasEvent(event: 'kill' | 'oom', since: number, abortSignal: AbortSignal): Promise<boolean> {
    const filters = { container: [this.id], event: [event] };
    const { engine } = this.#parts;
    // Podman has no event for a lack of memory, so its flag is all there is to go by.
    if (event === 'oom' && isPodman(engine)) return Promise.resolve(true);
    // Podman gives no events at all once `until` has passed.
    const untilNow = isPodman(engine) ? { stream: false } : { until: Date.now() / 1000 };
    return engine.docker
      .getEvents({ since, ...untilNow, filters, abortSignal })
      .then(async (events) => (await text(events)).trim() !== '')
      .catch(() => true);
  }
}
