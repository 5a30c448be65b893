import type { Rate } from '../../common';

const MAX_CLIENTS = 100_000;

interface Bucket {
  /** What the client has used of its allowance, in calls times the period, so that sums are exact. */
  used: number;
  at: number;
}

/**
 * A token bucket for each client: it may make a period's calls at once, and gets them back evenly.
 * Clients are kept in two generations. When the newer is full the older is dropped, so those that
 * are forgotten are those that have been quiet longest.
 */
export class RateLimiter {
  readonly #generationSize: number;
  #recent = new Map<string, Bucket>();
  #older = new Map<string, Bucket>();

  constructor(maxClients = MAX_CLIENTS) {
    this.#generationSize = maxClients / 2;
  }

  get size(): number {
    return this.#recent.size + this.#older.size;
  }

  /** Counts a call and returns 0, or refuses it and returns the milliseconds until one is allowed. */
  take(key: string, { calls, periodMs }: Rate, now: number): number {
    const bucket = this.#recent.get(key) ?? this.#admit(key, now);
    bucket.used = Math.max(0, bucket.used - (now - bucket.at) * calls);
    bucket.at = now;
    const excess = bucket.used + periodMs - calls * periodMs;
    if (excess > 0) return excess / calls;
    bucket.used += periodMs;
    return 0;
  }

  #admit(key: string, now: number): Bucket {
    const bucket = this.#older.get(key) ?? { used: 0, at: now };
    if (this.#recent.size >= this.#generationSize) {
      this.#older = this.#recent;
      this.#recent = new Map();
    }
    this.#recent.set(key, bucket);
    return bucket;
  }
}

/** What counts as one client: an IPv4 address, or an IPv6 /64, since one machine may have all of that. */
export function clientOf(address: string): string {
  if (!address.includes(':')) return address;
  const [head = [], tail = []] = address
    .replace(/%.*/, '')
    .replace(/\d+\.[\d.]+$/, '0:0')
    .split('::')
    .map((part) => part.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return groups
    .slice(0, 4)
    .map((group) => parseInt(group, 16).toString(16))
    .join(':');
}
