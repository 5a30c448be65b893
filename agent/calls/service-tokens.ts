import type { Keys } from '../catalog/keys';
import type { Call, Parent } from './call';

/** A service token outlives its call by this much, to allow for agents' clocks. */
const GRACE_MS = 5000;

/** Gives calls their service tokens, and knows a call again by its token. */
export class ServiceTokens {
  readonly #keys: Keys;
  readonly #holders = new Map<string, Parent>();

  constructor(keys: Keys) {
    this.#keys = keys;
  }

  issue({ record, depth }: Call, deadline: number): Parent {
    let expires = deadline + GRACE_MS;
    let token = this.#keys.serviceToken(record.app_id, expires);
    // A token is made of its app and its end, so calls that begin together need different ends.
    while (this.#holders.has(token)) token = this.#keys.serviceToken(record.app_id, ++expires);
    const parent = { id: record.id, appId: record.app_id, depth, token, slot: undefined };
    this.#holders.set(token, parent);
    return parent;
  }

  /** The call that has this token, if it runs on this agent or has just ended. */
  holder(token: string): Parent | undefined {
    return this.#holders.get(token);
  }

  retire(parent: Parent): void {
    parent.slot = undefined;
    setTimeout(() => this.#holders.delete(parent.token), GRACE_MS).unref();
  }
}
