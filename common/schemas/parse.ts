import type { z } from 'zod';
import { HotfnError } from '../model/errors';

/** Validates a client's input, and names the key at fault. */
export function parse<Schema extends z.ZodType>(schema: Schema, input: unknown): z.output<Schema> {
  const result = schema.safeParse(input, { error: plainMessage });
  if (result.success) return result.data;
  const problems = result.error.issues.slice(0, 5).map((issue) => {
    const message = causeOf(issue);
    return issue.path.length > 0 ? `${issue.path.join('.').slice(0, 200)}: ${message}` : message;
  });
  throw new HotfnError('invalid', problems.join('; '));
}

/** zod keeps the reason for a bad key one level down. */
export function causeOf(issue: z.core.$ZodIssue): string {
  return (issue.code === 'invalid_key' && issue.issues[0]?.message) || issue.message;
}

const UNITS: Record<string, string> = { string: ' characters', array: ' items' };

/** Words for the faults whose schema has none of its own. */
export function plainMessage(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.input === undefined) return 'is required';
  switch (issue.code) {
    case 'invalid_type':
      return issue.expected === 'int' ? 'must be a whole number' : undefined;
    case 'invalid_value':
      return `must be one of ${issue.values.map(String).filter(Boolean).join(', ')}`;
    case 'too_small':
      return `must be ${issue.inclusive ? 'at least' : 'over'} ${issue.minimum}${UNITS[issue.origin] ?? ''}`;
    case 'too_big':
      return `must be at most ${issue.maximum}${UNITS[issue.origin] ?? ''}`;
    default:
      return undefined;
  }
}
