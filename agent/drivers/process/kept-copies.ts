import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The folder in which `hotfn deploy` keeps its copies of functions. */
const IN_CACHE = /^file:\/\/\/.*\/hotfn\/functions\/\w+$/;

/**
 * Lists the copies that this agent's revisions use, in `.kept/AGENT` beside them. `hotfn prune`
 * asks only one agent, and learns from these lists what the machine's other agents need.
 */
export class KeptCopies {
  readonly #agentId: string;
  /** The last list written, by the folder of copies. */
  readonly #written = new Map<string, string>();

  constructor(agentId: string) {
    this.#agentId = agentId;
  }

  keep(images: Iterable<string>): void {
    const lists = new Map([...this.#written.keys()].map((cache) => [cache, '']));
    for (const image of [...images].filter((one) => IN_CACHE.test(one)).sort()) {
      const copy = fileURLToPath(image);
      lists.set(dirname(copy), `${lists.get(dirname(copy)) ?? ''}${basename(copy)}\n`);
    }
    for (const [cache, list] of lists)
      if (this.#written.get(cache) !== list) this.#write(cache, list);
  }

  #write(cache: string, list: string): void {
    const path = join(cache, '.kept', this.#agentId);
    try {
      if (!existsSync(dirname(path))) mkdirSync(dirname(path));
      writeFileSync(`${path}.new`, list);
      renameSync(`${path}.new`, path);
      this.#written.set(cache, list);
    } catch {
      // The copies are another user's, or on another machine. The next change tries again.
    }
  }
}
