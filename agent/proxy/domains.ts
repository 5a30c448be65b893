import { LRUCache } from 'lru-cache';
import { domainIn, HotfnError } from '../../common';
import type { Members } from './members';

const FRESH_MS = 1000;
const MAX_NAMES = 10_000;

interface Entry {
  /** The triggers' `host` that covers the name, if the last answer was that one does. */
  host?: string;
  /** Absent until an agent has answered. */
  answeredAt?: number;
  asking?: Promise<void>;
}

/** Which names are domains. The proxy has no catalog, so it asks an agent and keeps the answers. */
export class Domains {
  readonly #members: Members;
  readonly #entries = new LRUCache<string, Entry>({ max: MAX_NAMES });

  constructor(members: Members) {
    this.#members = members;
  }

  /** The `host` that serves a `Host` header. Only the first request for a name waits for an agent. */
  async resolve(header: string | undefined): Promise<string | undefined> {
    const name = domainIn(header);
    if (name === undefined) return undefined;
    const entry = this.#entryOf(name);
    if (entry.answeredAt === undefined) await this.#ask(name, entry);
    else if (Date.now() - entry.answeredAt > FRESH_MS) void this.#ask(name, entry);
    return entry.host;
  }

  /** Asks again, for a request that would otherwise be refused: its domain may just have been deployed. */
  async resolveAnew(header: string | undefined): Promise<string | undefined> {
    const name = domainIn(header);
    if (name === undefined) return undefined;
    const entry = this.#entryOf(name);
    await this.#ask(name, entry);
    if (entry.answeredAt === undefined) throw new HotfnError('busy', 'no agent is ready');
    return entry.host;
  }

  #entryOf(name: string): Entry {
    let entry = this.#entries.get(name);
    if (!entry) this.#entries.set(name, (entry = {}));
    return entry;
  }

  /** When no agent answers, the last answer stands. */
  #ask(name: string, entry: Entry): Promise<void> {
    const askInTurn = async (): Promise<void> => {
      for (const upstream of this.#members.ready) {
        const answer = await upstream.checkDomain(name);
        if (!answer) continue;
        entry.host = answer.host;
        entry.answeredAt = Date.now();
        return;
      }
    };
    return (entry.asking ??= askInTurn().finally(() => (entry.asking = undefined)));
  }
}
