import { currentCall, type RunningCall, toBuffer, type Write } from '../../fdk/src/internal';
import { isJson } from '../shared/bytes';

/** More than any response may hold, so that only what cannot be the answer is forgotten. */
const KEPT = 8 * 1024 * 1024;

/** The end of what each call printed, for a handler that prints its answer and returns nothing. */
export class Printed {
  readonly #texts = new WeakMap<RunningCall, string>();

  watch(stream: NodeJS.WriteStream): this {
    const write = stream.write.bind(stream) as Write;
    stream.write = ((chunk, ...rest) => {
      const hasRoom = write(chunk, ...rest);
      const call = currentCall();
      if (call?.fail) {
        const added = typeof chunk === 'string' ? chunk : toBuffer(chunk).toString();
        const text = (this.#texts.get(call) ?? '') + added;
        this.#texts.set(call, text.length > 2 * KEPT ? text.slice(-KEPT) : text);
      }
      return hasRoom;
    }) satisfies Write;
    return this;
  }

  /** The last line of JSON that the current call printed. */
  lastJson(): string | undefined {
    const call = currentCall();
    const text = call && this.#texts.get(call);
    return text?.split('\n').findLast((line) => line !== '' && isJson(line));
  }
}
