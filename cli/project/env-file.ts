import { CliError } from '../errors';

/** A `.env` file's values by name, each with its line. Of two with one name, the later counts. */
export type Variables = Map<string, { value: string; line: number }>;

const BLANK = /[^\S\n]*(#.*)?(\n|$)/y;
const NAME = /[^\S\n]*(?:export[^\S\n]+)?([A-Za-z_][\w.-]*)[^\S\n]*=/y;
const OPENING_QUOTE = /[^\S\n]*(["'`])/y;
const REST_OF_LINE = /[^\n]*\n?/y;
const ESCAPES: Partial<Record<string, string>> = { n: '\n', r: '\r', t: '\t', '\n': '' };

/**
 * Reads a `.env` file's text. dotenv and `util.parseEnv` pass over a line that they cannot read, and
 * would lose a value unseen. An error never quotes the line, which may hold a secret.
 */
export function parseEnvFile(source: string, path: string): Variables {
  const text = source.replace(/\r\n?/g, '\n');
  const variables: Variables = new Map();
  let at = 0;
  let line = 1;
  const advance = (to: number): void => {
    for (; at < to; at++) if (text[at] === '\n') line++;
  };
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at;
    const match = pattern.exec(text);
    if (match) advance(pattern.lastIndex);
    return match;
  };

  while (at < text.length) {
    if (take(BLANK)) continue;
    const start = line;
    const refuse = (message: string): Error => new CliError(`${path}:${start}: ${message}`);
    const name = take(NAME)?.[1];
    if (name === undefined) throw refuse('expected NAME=value, or a comment that starts with #');

    const quote = take(OPENING_QUOTE)?.[1];
    let value: string;
    if (quote === undefined) value = withoutComment(take(REST_OF_LINE)?.[0] ?? '');
    else {
      const end = closingQuote(text, at, quote);
      if (end === undefined)
        throw refuse(`the quote that opens the value of ${name} is not closed`);
      value = quote === '"' ? unescape(text.slice(at, end)) : text.slice(at, end);
      advance(end + 1);
      if (!take(BLANK)) throw refuse(`the value of ${name} goes on after its closing quote`);
    }
    variables.set(name, { value, line: start });
  }
  return variables;
}

/** As in a shell, `#` starts a comment only after a space, so it can stand in a URL or a password. */
function withoutComment(line: string): string {
  const comment = line.search(/\s#/);
  return (comment < 0 ? line : line.slice(0, comment)).trim();
}

function closingQuote(text: string, from: number, quote: string): number | undefined {
  for (let at = from; at < text.length; at++) {
    if (text[at] === quote) return at;
    if (quote === '"' && text[at] === '\\') at++;
  }
  return undefined;
}

function unescape(text: string): string {
  return text.replace(/\\([nrt\n"\\$`])/g, (_, letter: string) => ESCAPES[letter] ?? letter);
}
