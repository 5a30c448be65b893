import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type OnReadOpts, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Endpoint } from '../driver';

const POLL_MS = 10;

/** Processes share the machine's ports, so each server is given a free one in place of its own. */
export class LoopbackPort implements Endpoint {
  readonly port: number;

  private constructor(port: number) {
    this.port = port;
  }

  static async find(): Promise<LoopbackPort> {
    const server = createServer().listen(0, '127.0.0.1');
    await once(server, 'listening');
    const { port } = server.address() as AddressInfo;
    await once(server.close(), 'close');
    return new LoopbackPort(port);
  }

  async probe(): Promise<void> {
    (await this.connect()).destroy();
  }

  connect(onread?: OnReadOpts): Promise<Socket> {
    const to = (host: string): Promise<Socket> =>
      new Promise((resolve, reject) => {
        const socket = connect({ host, port: this.port, noDelay: true, onread });
        socket.on('error', reject).once('connect', () => resolve(socket));
      });
    return to('127.0.0.1').catch(() => to('::1'));
  }

  waitToRetry(): Promise<void> {
    return sleep(POLL_MS);
  }
}
