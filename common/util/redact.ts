const ISSUED_TOKEN = /hotfn_[ist]_[\w.-]+/g;
/** A shorter secret would hide ordinary text too, and could be guessed from what is hidden. */
const SHORTEST_REDACTED = 4;
const MARK = '[redacted]';

export interface Redactor {
  (text: string): string;
  /** The same for bytes, which need not be text. It returns its argument if that holds no secret. */
  bytes(body: Buffer): Buffer;
  /** What it was made from, so that another thread can make the same. */
  readonly secrets: string[];
}

type Replacement = [hidden: string, mark: string];

/** Hides our tokens and these values: whole, as JSON would escape them, and line by line. */
export function redactor(secrets: string[]): Redactor {
  const forms = secrets
    .flatMap((value) => [value, JSON.stringify(value).slice(1, -1), ...value.split(/\r?\n/)])
    .filter((value) => value.length >= SHORTEST_REDACTED);
  const longestFirst = [...new Set(forms)].sort((a, b) => b.length - a.length);
  const inText = longestFirst.map((value): Replacement => [value, MARK]);
  let inBytes: Replacement[] | undefined;
  const bytes = (body: Buffer): Buffer => {
    // In Latin-1 each byte is one character, so nothing is lost in decoding.
    const before = body.toString('latin1');
    const after = replace(before, (inBytes ??= longestFirst.flatMap(encodingsOf)));
    return after === before ? body : Buffer.from(after, 'latin1');
  };
  return Object.assign((text: string) => replace(text, inText), { bytes, secrets });
}

function replace(text: string, replacements: Replacement[]): string {
  return replacements.reduce(
    (rest, [hidden, mark]) => rest.replaceAll(hidden, mark),
    text.replace(ISSUED_TOKEN, MARK),
  );
}

/** A value's bytes in UTF-8, Latin-1 and UTF-16, each with the mark in the same encoding. */
function encodingsOf(value: string): Replacement[] {
  const encoders = [
    (text: string) => Buffer.from(text),
    (text: string) => Buffer.from(text, 'utf16le'),
    (text: string) => Buffer.from(text, 'utf16le').swap16(),
  ];
  const encodings = encoders.map((encode): Replacement => [
    encode(value).toString('latin1'),
    encode(MARK).toString('latin1'),
  ]);
  const differsInLatin1 = /[\x80-\xff]/.test(value) && !/[\u0100-\uffff]/.test(value);
  return differsInLatin1 ? [...encodings, [value, MARK]] : encodings;
}
