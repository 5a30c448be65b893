import { LRUCache } from 'lru-cache';
import type { Rate } from '../../common';

const MAX_CLIENTS = 100_000;

interface Bucket {
  /** What the client has used of its allowance, in calls times the period, so that sums are exact. */
  used: number;
  at: number;
}

/**
 * A token bucket for each client: it may make a period's calls at once, and gets them back evenly.
 * When there are too many clients, those that have been quiet longest are forgotten.
 */
export class RateLimiter {
  readonly #buckets: LRUCache<string, Bucket>;

  constructor(maxClients = MAX_CLIENTS) {
    // With `max`, the cache would take the memory for all its entries at once.
    this.#buckets = new LRUCache({ maxSize: maxClients, sizeCalculation: () => 1 });
  }

  get size(): number {
    return this.#buckets.size;
  }

  /** Counts a call and returns 0, or refuses it and returns the milliseconds until one is allowed. */
  take(key: string, { calls, periodMs }: Rate, now: number): number {
    let bucket = this.#buckets.get(key);
    if (!bucket) this.#buckets.set(key, (bucket = { used: 0, at: now }));
    bucket.used = Math.max(0, bucket.used - (now - bucket.at) * calls);
    bucket.at = now;
    const excess = bucket.used + periodMs - calls * periodMs;
    if (excess > 0) return excess / calls;
    bucket.used += periodMs;
    return 0;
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
