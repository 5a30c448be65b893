import { type Failure, HotfnError } from '../../common';

/** The error for a function that said it had failed, with its own account if we can read that. */
export function functionError(reported: unknown): HotfnError {
  const { errorMessage, errorType, stackTrace } = Object(reported) as Record<string, unknown>;
  if (typeof errorMessage !== 'string')
    return new HotfnError('function_error', 'the function failed');
  const failure: Failure = {
    errorMessage: errorMessage.slice(0, 8192),
    errorType: typeof errorType === 'string' ? errorType.slice(0, 256) : 'Error',
    stackTrace: Array.isArray(stackTrace)
      ? stackTrace
          .filter((line) => typeof line === 'string')
          .slice(0, 100)
          .map((line) => line.slice(0, 8192))
      : [],
  };
  return new HotfnError('function_error', 'the function failed', { failure });
}
