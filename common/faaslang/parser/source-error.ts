/** A fault at one line of a file. The reader of the file adds its name. */
export class SourceError extends Error {
  readonly line: number;

  constructor(line: number, message: string) {
    super(message);
    this.line = line;
  }
}

/** Runs `read`, and puts `file:line:` before the message of any SourceError. */
export function inFile<T>(file: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    if (!(cause instanceof SourceError)) throw cause;
    throw new Error(`${file}:${cause.line}: ${cause.message}`, { cause });
  }
}
