import { quoteLog } from './errors';
import { hasStatusLine, say, setStatusLine } from './output';

/** One piece of work, as the program that does it sees it. */
export interface Step {
  /** Takes a line of output, which is shown if the step fails, or with `--verbose`. */
  log(this: void, line: string): void;
  signal?: AbortSignal;
}

export interface ProgressOptions {
  verbose?: boolean;
  /** Opens each line, where several functions are at work. */
  name?: string;
  /** Steps are shown only if they are slow, or fail. */
  isQuiet?: boolean;
  /** Ends the programs that steps run. */
  signal?: AbortSignal;
}

const KEPT_LINES = 200;
const KEPT_LINE_LENGTH = 2000;
/** Where there is no terminal, a step that takes this long says that it has begun. */
const SLOW_MS = 2000;
const FRAME_MS = 100;
const FRAMES = '⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏';

const running = new Set<{ title: string; began: number; last: string }>();
let animation: NodeJS.Timeout | undefined;

export const secondsSince = (began: number): string =>
  `${((performance.now() - began) / 1000).toFixed(1)} s`;

/** Shows a function's steps on stderr, each as one line with its time. */
export class Progress {
  readonly #options: ProgressOptions;
  readonly #prefix: string;

  constructor(options: ProgressOptions = {}) {
    this.#options = options;
    this.#prefix = options.name ? `${options.name}: ` : '';
  }

  get signal(): AbortSignal | undefined {
    return this.#options.signal;
  }

  say(line: string): void {
    say(this.#prefix + line);
  }

  async step<Result>(label: string, work: (step: Step) => Promise<Result>): Promise<Result> {
    const { verbose, isQuiet, signal } = this.#options;
    signal?.throwIfAborted();
    const state = { title: this.#prefix + label, began: performance.now(), last: '' };
    const output: string[] = [];
    const log = (line: string): void => {
      if (verbose) say(quoteLog([this.#prefix + line]));
      else if (output.push(line.slice(0, KEPT_LINE_LENGTH)) > KEPT_LINES) output.shift();
      state.last = line.trim() || state.last;
    };
    const announce = (): void => say(`${state.title} ...`);
    if (verbose) announce();
    const slow = verbose || hasStatusLine() ? undefined : setTimeout(announce, SLOW_MS);
    const finish = (mark: string, outcome: string): void => {
      say(
        `${hasStatusLine() ? `${mark} ` : ''}${state.title}: ${outcome} ${secondsSince(state.began)}`,
      );
    };
    running.add(state);
    if (hasStatusLine()) animation ??= setInterval(draw, FRAME_MS).unref();
    try {
      const result = await work({ log, signal });
      if (!isQuiet || performance.now() - state.began > SLOW_MS) finish('✓', 'done in');
      return result;
    } catch (error) {
      if (!signal?.aborted && (!isQuiet || output.length > 0)) finish('✗', 'failed after');
      if (!signal?.aborted && output.length > 0) say(quoteLog(output));
      throw error;
    } finally {
      clearTimeout(slow);
      running.delete(state);
      draw();
    }
  }
}

function draw(): void {
  const frame = FRAMES[Math.floor(performance.now() / FRAME_MS) % FRAMES.length];
  const steps = [...running].map(
    ({ title, began, last }) =>
      `${title} ${secondsSince(began)}${running.size > 1 ? '' : `  ${last}`}`,
  );
  setStatusLine(steps.length > 0 ? `${frame} ${steps.join(' · ')}` : '');
  if (steps.length > 0) return;
  clearInterval(animation);
  animation = undefined;
}
