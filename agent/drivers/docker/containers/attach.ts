import { type Duplex, PassThrough, Readable } from 'node:stream';
import type Dockerode from 'dockerode';

/** A frame begins with its stream's number, 1 for stdout, and has its length at byte 4. */
export const HEADER_BYTES = 8;

/** What a container or a further program in it prints. */
export interface Output {
  readonly stdout: Readable;
  readonly stderr: Readable;
  /** Resolves when the program has ended, or the engine has, or this has been destroyed. */
  readonly closed: Promise<unknown>;
  destroy(): void;
}

/** Reads an attached connection. A terminal's output is not in frames. */
export function readOutput(socket: Duplex, hasTerminal = false): Output {
  const closed = new Promise((resolve) => {
    if (socket.closed) resolve(undefined);
    else socket.on('end', () => socket.destroy()).on('close', resolve);
  });
  const streams = hasTerminal ? readTerminal(socket) : demultiplex(socket);
  return { ...streams, closed, destroy: () => socket.destroy() };
}

function readTerminal(socket: Duplex): Pick<Output, 'stdout' | 'stderr'> {
  const stdout = socket.pipe(new PassThrough(), { end: false });
  socket.on('close', () => stdout.end());
  return { stdout, stderr: Readable.from([], { objectMode: false }) };
}

/** dockerode's own `attach` sends its options as a body, which can land in the container's stdin. */
export function attach(docker: Dockerode, id: string, streams: object): Promise<Duplex> {
  return new Promise((resolve, reject) => {
    const request = {
      path: `/containers/${id}/attach?`,
      options: { stream: true, ...streams },
      method: 'POST',
      hijack: true,
      openStdin: true,
      isStream: true,
      file: Buffer.alloc(0),
      statusCodes: { 200: true, 404: 'no such container', 500: 'server error' },
    };
    docker.modem.dial(request, (error, socket) => {
      if (error) reject(error);
      else resolve((socket as Duplex).on('error', () => {}));
    });
  });
}

/** Splits the engine's frames into stdout and stderr. Either one's backpressure holds both. */
export function demultiplex(source: Readable): Pick<Output, 'stdout' | 'stderr'> {
  const full = new Set<Readable>();
  const output = (): Readable =>
    new Readable({
      read() {
        if (full.delete(this) && full.size === 0) source.resume();
      },
    });
  const stdout = output();
  const stderr = output();
  const header = Buffer.alloc(HEADER_BYTES);
  let headerSize = 0;
  let remaining = 0;

  source.on('data', (chunk: Buffer) => {
    for (let at = 0; at < chunk.length;) {
      if (remaining === 0) {
        const copied = chunk.copy(header, headerSize, at);
        at += copied;
        headerSize = (headerSize + copied) % HEADER_BYTES;
        if (headerSize === 0) remaining = header.readUInt32BE(4);
        continue;
      }
      const part = chunk.subarray(at, at + remaining);
      at += part.length;
      remaining -= part.length;
      const stream = header[0] === 1 ? stdout : stderr;
      if (!stream.push(part)) {
        full.add(stream);
        source.pause();
      }
    }
  });
  source.on('close', () => [stdout, stderr].forEach((stream) => stream.push(null)));
  return { stdout, stderr };
}
