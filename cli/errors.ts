import { messageOf } from '../common';

/** A failure that the user can act on. Its message is all that is shown. */
export class CliError extends Error {}

/** Only a fault in hotfn itself earns a stack trace, unless HOTFN_DEBUG asks for one. */
export function describeError(error: unknown): string {
  const fault =
    (error instanceof TypeError || error instanceof ReferenceError) && !('code' in error);
  if (error instanceof Error && (fault || process.env.HOTFN_DEBUG)) {
    return error.stack ?? error.message;
  }
  return messageOf(error);
}

/** Sets a function's own output apart from the message above it. */
export function quoteLog(lines: readonly string[]): string {
  return lines.map((line) => `  | ${line}`).join('\n');
}
