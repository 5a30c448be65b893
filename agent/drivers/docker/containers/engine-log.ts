import { once } from 'node:events';
import { addAbortSignal, PassThrough, type Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type Dockerode from 'dockerode';
import { LIMITS } from '../../../../common';
import { HEADER_BYTES, type Output } from './attach';

/** When one file is full the other is dropped, so at least one file's worth is always there. */
export const KEPT_LOG = {
  Type: 'json-file',
  Config: { 'max-size': String(LIMITS.keptOutputBytes), 'max-file': '2' },
};

const RECONNECT_MS = 100;

/** For each stream, the time of the last line that was read, as seconds with nine decimals. */
export type LogPosition = Partial<Record<'stdout' | 'stderr', string>>;

/**
 * Reads a container's output from the engine's own log. Unlike an attached connection, that holds
 * what was printed while no agent ran, and never makes the container wait for its reader.
 */
export class EngineLog implements Output {
  readonly stdout = new PassThrough();
  readonly stderr = new PassThrough();
  readonly closed: Promise<void>;
  readonly position: LogPosition;
  readonly #container: Dockerode.Container;
  readonly #destroyed = new AbortController();

  /** The container has been started. */
  constructor(container: Dockerode.Container, position: LogPosition = {}) {
    this.#container = container;
    this.position = { ...position };
    this.closed = this.#follow()
      .catch(() => {})
      .then(() => [this.stdout, this.stderr].forEach((stream) => stream.end()));
  }

  destroy(): void {
    this.#destroyed.abort();
  }

  /** The engine may end a stream early, or before the last lines, so it is read again after the exit. */
  async #follow(): Promise<void> {
    const abortSignal = this.#destroyed.signal;
    for (let pass = 0; ; pass++) {
      const { State } = await this.#container.inspect({ abortSignal });
      if (State.Running && pass > 0) await sleep(RECONNECT_MS);
      await this.#readOn();
      if (!State.Running) return;
    }
  }

  async #readOn(): Promise<void> {
    const { signal } = this.#destroyed;
    const known = { ...this.position };
    const { stdout = '0', stderr = '0' } = known;
    const since = stdout < stderr ? stdout : stderr;
    const options = { follow: true, stdout: true, stderr: true, timestamps: true, since } as const;
    const response = (await this.#container.logs(options)) as Readable;
    for await (const { name, time, text } of readMessages(addAbortSignal(signal, response))) {
      if (time <= (known[name] ?? '')) continue;
      signal.throwIfAborted();
      this.position[name] = time;
      if (!this[name].write(text)) await once(this[name], 'drain', { signal });
    }
  }
}

/** Each frame is one message of at most 16 KB, after its time and a space. */
async function* readMessages(response: Readable) {
  let rest = Buffer.alloc(0);
  for await (const chunk of response) {
    rest = Buffer.concat([rest, chunk as Buffer]);
    while (rest.length >= HEADER_BYTES) {
      const end = HEADER_BYTES + rest.readUInt32BE(4);
      if (rest.length < end) break;
      const space = rest.indexOf(' ', HEADER_BYTES);
      const stamp = rest.toString('latin1', HEADER_BYTES, space);
      const fraction = /\.(\d+)/.exec(stamp)?.[1] ?? '';
      const time = `${Math.floor(Date.parse(stamp) / 1000)}.${fraction.padEnd(9, '0')}`;
      const name = rest[0] === 1 ? ('stdout' as const) : ('stderr' as const);
      yield { name, time, text: rest.subarray(space + 1, end) };
      rest = rest.subarray(end);
    }
  }
}
