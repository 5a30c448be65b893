import { isUtf8 } from 'node:buffer';

/**
 * Names and values in turn, as in Node's `rawHeaders`: order, case and repeats are kept, and each
 * character of a value is one byte on the wire.
 */
export type HeaderList = string[];

const TOKEN = /^[!#$%&'*+.^_`|~\w-]+$/;
const NOT_FIELD_TEXT = /[^\t\x20-\x7e\x80-\xff]/;
const NOT_ASCII = /[\x80-\uffff]/;

export function isValidHeader(name: string, value: string): boolean {
  return TOKEN.test(name) && !NOT_FIELD_TEXT.test(value);
}

export function eachHeader(list: HeaderList, visit: (name: string, value: string) => void): void {
  for (let i = 0; i < list.length; i += 2) visit(list[i] as string, list[i + 1] as string);
}

/** The first value of a header. `lowerName` must be in lower case. */
export function findHeader(list: HeaderList, lowerName: string): string | undefined {
  for (let i = 0; i < list.length; i += 2) {
    const name = list[i] as string;
    if (name.length === lowerName.length && name.toLowerCase() === lowerName) return list[i + 1];
  }
  return undefined;
}

export function filterHeaders(list: HeaderList, keep: (lowerName: string) => boolean): HeaderList {
  const kept: HeaderList = [];
  for (let i = 0; i < list.length; i += 2) {
    const name = list[i] as string;
    if (keep(name.toLowerCase())) kept.push(name, list[i + 1] as string);
  }
  return kept;
}

export function headerLines(list: HeaderList): string {
  let lines = '';
  for (let i = 0; i < list.length; i += 2) lines += `${list[i]}: ${list[i + 1]}\r\n`;
  return lines;
}

/** `x-request-ID` becomes `X-Request-Id`. */
export function canonicalName(name: string): string {
  return name.toLowerCase().replace(/(?:^|-)[a-z]/g, (start) => start.toUpperCase());
}

/** Text as header bytes, in UTF-8. */
export function toHeaderValue(text: string): string {
  return NOT_ASCII.test(text) ? Buffer.from(text).toString('latin1') : text;
}

/** Header bytes as text: UTF-8 where they are valid, and Latin-1 otherwise. */
export function fromHeaderValue(value: string): string {
  if (!NOT_ASCII.test(value)) return value;
  const bytes = Buffer.from(value, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : value;
}

/** Every value of each header as text, under the name that `key` gives it. */
export function groupHeaders(
  list: HeaderList,
  key: (name: string) => string,
): Record<string, string[]> {
  const groups = Object.create(null) as Record<string, string[]>;
  eachHeader(list, (name, value) => (groups[key(name)] ??= []).push(fromHeaderValue(value)));
  return groups;
}
