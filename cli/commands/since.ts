import { InvalidArgumentError, Option } from 'commander';
import { parseDuration } from './durations';

/** `--since`, whose value is in milliseconds since the epoch. */
export function sinceOption(description: string): Option {
  return new Option('--since <time>', `${description}: 90m, 2h, 1d, or a date and time`).argParser(
    (text) => parseSince(text, Date.now()),
  );
}

export function parseSince(text: string, now: number): number {
  const ago = parseDuration(text);
  if (ago !== undefined) return Math.max(0, now - ago * 1000);
  // Date.parse would also take "5" for a day in May.
  const time = /^\d{4}-\d\d-\d\d/.test(text) ? Date.parse(text) : NaN;
  if (time >= 0) return time;
  throw new InvalidArgumentError('It must be like 90m, 2h or 1d, or like 2030-01-30T16:00Z.');
}
