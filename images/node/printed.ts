import { toBuffer, type Write } from '../../fdk/src/internal';
import { isJson } from '../shared/bytes';

/** More than any response may hold, so that only what cannot be the answer is forgotten. */
const KEPT = 8 * 1024 * 1024;

/** The end of what a call printed, for a handler that prints its answer and returns nothing. */
export class Printed {
  #text = '';

  watch(stream: NodeJS.WriteStream): this {
    const write = stream.write.bind(stream) as Write;
    stream.write = ((chunk, ...rest) => {
      const hasRoom = write(chunk, ...rest);
      this.#text += typeof chunk === 'string' ? chunk : toBuffer(chunk).toString();
      if (this.#text.length > 2 * KEPT) this.#text = this.#text.slice(-KEPT);
      return hasRoom;
    }) satisfies Write;
    return this;
  }

  clear(): void {
    this.#text = '';
  }

  lastJson(): string | undefined {
    return this.#text.split('\n').findLast((line) => line !== '' && isJson(line));
  }
}
