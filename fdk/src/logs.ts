import { Writable } from 'node:stream';

export type Write = (chunk: Uint8Array | string, ...rest: unknown[]) => boolean;

let currentCall = '';

export function enterCall(id: string): void {
  currentCall = id;
}

/**
 * Output reaches the agent later than the reply does, so the first write of each call is preceded
 * by a line that names the call. A call that prints nothing costs nothing.
 */
export function markCallsInLog(stream: NodeJS.WriteStream): void {
  const marker = process.env.FN_CALL_MARKER;
  if (!marker) return;
  const write = stream.write.bind(stream) as Write;
  let marked = '';
  stream.write = ((chunk, ...rest) => {
    if (marked !== currentCall) {
      marked = currentCall;
      write(`\n${marker}=${marked}\n`);
    }
    return write(chunk, ...rest);
  }) satisfies Write;
}

/** Keeps stdout for replies: what the function prints there goes to its log on stderr. */
export function takeStdout(): Writable {
  const write = process.stdout.write.bind(process.stdout);
  process.stdout.write = ((...args) => (process.stderr.write as Write)(...args)) satisfies Write;
  return new Writable({
    write: (chunk: Buffer, _encoding, done) => void write(chunk, done),
  });
}
