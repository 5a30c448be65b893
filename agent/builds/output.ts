import { formatSize, HotfnError, LIMITS, MB } from '../../common';
import type { BuildChannel } from '../../engine/builds';

const MAX_BYTES = 16 * MB;

/** Sends a build's output in whole lines. A client that falls behind misses some. */
export class BuildOutput {
  readonly #channel: BuildChannel;
  readonly #stop: AbortController;
  #openLine = '';
  #bytes = 0;

  /** Aborts `stop` if the output is endless, since reading it costs the agent time. */
  constructor(channel: BuildChannel, stop: AbortController) {
    this.#channel = channel;
    this.#stop = stop;
  }

  readonly write = (text: string): void => {
    if (this.#stop.signal.aborted) return;
    this.#bytes += text.length;
    if (this.#bytes > MAX_BYTES) {
      const message = `the build printed more than ${formatSize(MAX_BYTES)}`;
      return this.#stop.abort(new HotfnError('too_large', message));
    }
    const all = this.#openLine + text;
    const end = all.lastIndexOf('\n');
    if (end >= 0) this.#channel.sendUnlessBehind({ output: all.slice(0, end) });
    this.#openLine = all.slice(end + 1);
    if (this.#openLine.length > LIMITS.logLineBytes) this.flush();
  };

  flush(): void {
    if (this.#openLine) this.#channel.sendUnlessBehind({ output: this.#openLine });
    this.#openLine = '';
  }
}
