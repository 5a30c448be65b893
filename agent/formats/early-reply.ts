import { Socket } from 'node:net';

/**
 * A server may answer and close before it has read a large request, as when it refuses an upload.
 * Node destroys a socket at its first failed write, and the unread answer is lost with it. So failed
 * writes are dropped here, and the socket closes once it has been read to its end.
 *
 * Returns the function that undoes this.
 */
export function readPastFailedWrites(socket: Socket): () => void {
  const { prototype } = Socket;
  socket._write = (chunk, encoding, done) =>
    prototype._write.call(socket, chunk, encoding, () => done());
  socket._writev = (chunks, done) => prototype._writev?.call(socket, chunks, () => done());
  return () => {
    Reflect.deleteProperty(socket, '_write');
    Reflect.deleteProperty(socket, '_writev');
  };
}
