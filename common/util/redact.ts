const ISSUED_TOKEN = /hotfn_[is]_[\w.-]+/g;
/** A shorter secret would hide ordinary text too, and could be guessed from what is hidden. */
const SHORTEST_REDACTED = 4;

export interface Redactor {
  (text: string): string;
  /** What it was made from, so that another thread can make the same. */
  readonly secrets: string[];
}

/** Hides our tokens and these values: whole, as JSON would escape them, and line by line. */
export function redactor(secrets: string[]): Redactor {
  const hidden = secrets
    .flatMap((value) => [value, JSON.stringify(value).slice(1, -1), ...value.split(/\r?\n/)])
    .filter((value) => value.length >= SHORTEST_REDACTED);
  const longestFirst = [...new Set(hidden)].sort((a, b) => b.length - a.length);
  const redact = (text: string): string =>
    longestFirst.reduce(
      (rest, value) => rest.replaceAll(value, '[redacted]'),
      text.replace(ISSUED_TOKEN, '[redacted]'),
    );
  return Object.assign(redact, { secrets });
}
