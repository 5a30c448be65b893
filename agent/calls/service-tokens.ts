import { bearerToken, HotfnError, LIMITS } from '../../common';
import type { Keys } from '../catalog/keys';
import type { Call, Parent } from './call';

/** A service token outlives its call by this much, to allow for agents' clocks. */
const GRACE_MS = 5000;
/** The tokens of calls that end within this time of each other are forgotten by one timer. */
const BATCH_MS = 100;

/** Gives calls their service tokens, and knows a call again by its token. */
export class ServiceTokens {
  readonly #keys: Keys;
  readonly #holders = new Map<string, Parent>();
  #retired = { tokens: [] as string[], until: 0 };

  constructor(keys: Keys) {
    this.#keys = keys;
  }

  issue({ record, depth }: Call, deadline: number): Parent {
    const token = this.#keys.serviceToken(record.app_id, deadline + GRACE_MS, record.id);
    const parent = { id: record.id, appId: record.app_id, depth, token, slot: undefined };
    this.#holders.set(token, parent);
    return parent;
  }

  /** The call that has this token, if it runs on this agent or has just ended. */
  holder(token: string): Parent | undefined {
    // A job that was adopted has the token that an earlier agent gave its call.
    const isEarlier = ({ id, appId }: Parent): boolean =>
      token.includes(`.${id}.`) && this.#keys.isServiceToken(token, appId, Date.now());
    return this.#holders.get(token) ?? [...this.#holders.values()].find(isEarlier);
  }

  /** The calls that have tokens, as `admit` takes them. */
  get parents(): Omit<Parent, 'slot'>[] {
    return [...this.#holders.values()].map(({ id, appId, depth, token }) => ({
      id,
      appId,
      depth,
      token,
    }));
  }

  /** Knows a call of the agent that this one replaces, until it is retired. */
  admit(theirs: Omit<Parent, 'slot'>): Parent {
    const parent = { ...theirs, slot: undefined };
    this.#holders.set(parent.token, parent);
    return parent;
  }

  /** The call that makes a request on its container's socket, if it may start further calls. */
  callerOf(authorization: string | undefined): Parent {
    const parent = this.holder(bearerToken(authorization) ?? '');
    if (!parent) {
      const message =
        'this needs the token of a call in progress, which `service_account: true` gives, as `Authorization: Bearer`';
      throw new HotfnError('unauthorized', message);
    }
    if (parent.depth >= LIMITS.chainDepth) {
      const message = `not run: functions may call each other ${LIMITS.chainDepth} deep; is this a cycle?`;
      throw new HotfnError('chain_too_deep', message);
    }
    return parent;
  }

  retire(parent: Parent): void {
    parent.slot = undefined;
    const now = performance.now();
    if (now >= this.#retired.until) {
      const tokens: string[] = [];
      const forget = (): void => tokens.forEach((token) => this.#holders.delete(token));
      setTimeout(forget, BATCH_MS + GRACE_MS).unref();
      this.#retired = { tokens, until: now + BATCH_MS };
    }
    this.#retired.tokens.push(parent.token);
  }
}
