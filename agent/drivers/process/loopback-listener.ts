import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { Readable } from 'node:stream';

/** A free port on the machine's loopback, on which one process connects to the agent. */
export class LoopbackListener {
  readonly accepted = new Readable({ objectMode: true, read() {} });
  readonly #connections = new Set<Socket>();
  readonly #server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    this.#connections.add(socket.on('close', () => this.#connections.delete(socket)));
    this.accepted.push(socket.on('error', () => {}));
  });

  static async open(): Promise<LoopbackListener> {
    const listener = new LoopbackListener();
    await once(listener.#server.listen(0, '127.0.0.1'), 'listening');
    listener.#server.on('error', () => {});
    return listener;
  }

  /** As `host:port`. */
  get address(): string {
    return `127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
  }

  close(): void {
    this.#server.close();
    for (const socket of this.#connections) socket.destroy();
  }
}
