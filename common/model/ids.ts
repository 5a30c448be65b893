import { randomUUID } from 'node:crypto';

const LAST_COUNT = 0xfff;

let time = 0;
let count = 0;
let prefix = '';

/**
 * A UUIDv7 whose 12 bits after the version count within a millisecond (RFC 9562, 6.2), so ids sort
 * in the order of their making. Paging and retention rely on that. The `uuid` package draws new
 * entropy every few ids, which showed in a hot call.
 */
export function newId(now = Date.now()): string {
  if (now > time || ++count > LAST_COUNT) {
    time = Math.max(now, time + 1);
    count = 0;
    prefix = `${firstIdAt(time).slice(0, 14)}7`;
  }
  return prefix + count.toString(16).padStart(3, '0') + randomUUID().slice(18);
}

export function isId(text: string): boolean {
  return /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/.test(text);
}

/** When an id was made. It is 0 for text that does not begin as one. */
export function timeOfId(id: string): number {
  return parseInt(id.slice(0, 8) + id.slice(9, 13), 16) || 0;
}

/** Sorts before every id made at or after `time`, and after every earlier one. */
export function firstIdAt(time: number): string {
  const hex = Math.max(0, Math.floor(time)).toString(16).padStart(12, '0');
  return `${hex.slice(0, 8)}-${hex.slice(8)}-0000-0000-000000000000`;
}
