import type { DocumentPath } from './outline';
import { bareExpression, expressionIn } from './schema';

/** An expression, and where it stands. */
export interface Written {
  path: DocumentPath;
  source: string;
}

/** The keys, below a task or `use`, whose string is an expression even without `${ }`. */
const BARE = RegExp(
  `^(${[
    'if|while|for/in|input/from|(output|export)/as|switch/.*/when',
    '(catch|catch/retry|retries/.*)/(when|exceptWhen)',
    'listen/to/(until|.*/correlate/[^/]*/from)',
  ].join('|')})$`,
);
/** What holds other tasks, or is never evaluated. */
const SKIPPED =
  /^(do|try|catch\/(do|errors)|foreach|fork\/branches|metadata|(input|output|export)\/schema)$/;

/** The expressions of a task, without those of the tasks inside it; or those of `use`. */
export function expressionsOf(owner: unknown, ownerPath: DocumentPath): Written[] {
  const found: Written[] = [];
  const visit = (value: unknown, keys: DocumentPath): void => {
    const place = keys.join('/');
    if (SKIPPED.test(place)) return;
    if (typeof value === 'string') {
      const source = BARE.test(place) ? bareExpression(value) : expressionIn(value);
      if (source !== undefined) found.push({ path: [...ownerPath, ...keys], source });
    } else if (Array.isArray(value)) value.forEach((item, at) => visit(item, [...keys, at]));
    else if (typeof value === 'object' && value !== null) {
      for (const [key, member] of Object.entries(value)) visit(member, [...keys, key]);
    }
  };
  visit(owner, []);
  return found;
}
