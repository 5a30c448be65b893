import { Writable } from 'node:stream';
import { currentCall, type RunningCall } from './current-call';

export type Write = (chunk: Uint8Array | string, ...rest: unknown[]) => boolean;

/** Node would queue what a full pipe does not take, and lose it if the container were then killed. */
function writeLogsAtOnce(stream: NodeJS.WriteStream): void {
  const { _handle: handle } = stream as { _handle?: { setBlocking?(blocking: boolean): void } };
  handle?.setBlocking?.(true);
}

/**
 * Output reaches the agent later than the reply does, so a line that names the call precedes
 * output whenever the writing call changes. A call that prints nothing costs nothing.
 */
export function markCallsInLog(stream: NodeJS.WriteStream): void {
  writeLogsAtOnce(stream);
  const marker = process.env.FN_CALL_MARKER;
  if (!marker) return;
  const write = stream.write.bind(stream) as Write;
  let marked: RunningCall | undefined;
  stream.write = ((chunk, ...rest) => {
    const call = currentCall();
    if (marked === call) return write(chunk, ...rest);
    marked = call;
    const line = `\n${marker}=${call?.id ?? ''}\n`;
    // Text in the stream's own encoding takes the marker along in one write.
    if (typeof chunk === 'string' && typeof rest[0] !== 'string')
      return write(line + chunk, ...rest);
    write(line);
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
