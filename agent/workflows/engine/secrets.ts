import { type ExpressionError, tokenize } from '../../../common/workflows';
import { Fault } from './fault';

// The DSL makes it an error to read a secret that the workflow does not have, but jq gives null for a
// missing member. So each lookup in `$secrets` is rewritten to check its name first.

const MARK = 'hotfn has no secret: ';
const CHECK = `if type == "string" and (in($secrets) | not) then error("${MARK}" + .) else . end`;

export function missingSecret(name: string): Fault {
  return Fault.of('authorization', `the workflow has no secret ${name}`);
}

/** The fault for an error that one of those checks raised. */
export function missingSecretIn({ message }: ExpressionError): Fault | undefined {
  return message.startsWith(MARK) ? missingSecret(message.slice(MARK.length)) : undefined;
}

/** Adds the check to `$secrets.NAME`, `$secrets."NAME"` and `$secrets[…]`. */
export function withSecretChecks(source: string, secrets: Record<string, string>): string {
  if (!source.includes('$secrets')) return source;
  const { tokens, starts } = tokenize(source);
  const texts = starts.map((start, at) => source.slice(start, starts[at + 1]));
  const open = '[(';
  // The line break ends any comment.
  const close = `\n) | ${CHECK}]`;
  for (const [at, token] of tokens.entries()) {
    if (token !== '$secrets') continue;
    const next = tokens[at + 1] === '.' ? at + 2 : at + 1;
    const lookup = tokens[next] ?? '';
    if (/^\.\w/.test(lookup)) {
      const name = lookup.slice(1);
      // A plain path to a secret that exists is left alone, because it is followed without jq.
      if (Object.hasOwn(secrets, name)) continue;
      texts[next] = `${open}"${name}"${close} `;
    } else if (lookup === '"' && next === at + 2 && tokens[next + 1] !== '\\(') {
      texts[at + 1] = open;
      texts[next] += close;
    } else if (lookup === '[' && tokens[next + 1] !== ']') {
      texts[next] = open;
      texts[closerOf(tokens, next)] = `${close} `;
    }
  }
  return texts.join('');
}

function closerOf(tokens: string[], opener: number): number {
  let depth = 0;
  return tokens.findIndex((token, at) => {
    if (at < opener) return false;
    depth += Number(token === '[') - Number(token === ']');
    return depth === 0;
  });
}
