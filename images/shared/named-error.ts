/** The agent reads an error's type from its name. The host's own frames are left out of its stack. */
export function namedError(name: string, message: string, cause?: unknown): Error {
  const stack = cause instanceof Error ? cause.stack : `${name}: ${message}`;
  return Object.assign(new Error(message), { name, stack });
}
