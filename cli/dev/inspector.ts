import { once } from 'node:events';
import { chmodSync, mkdirSync } from 'node:fs';
import { type AddressInfo, connect, createServer, type Server } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { messageOf } from '../../common';
import { CliError } from '../errors';

// A function's debugger listens inside its sandbox, and is reached through a Unix socket. So no port
// of a container is published, and one port here serves each process in turn as the code reloads.

export const INSPECT_SOCKET = 'inspect.sock';
/** A process that has this variable leaves the socket to another of the same folder. */
export const NO_INSPECT = 'HOTFN_NO_INSPECT';

/** Node loads this before the function. The bridge has a thread of its own, which no breakpoint stops. */
export const INSPECT_PRELOAD = `const { isMainThread, Worker, workerData } = require('node:worker_threads');
const path = process.env.HOTFN_INSPECT_SOCKET;
if (isMainThread && path && !process.env.${NO_INSPECT}) {
  delete process.env.HOTFN_INSPECT_SOCKET;
  const inspector = require('node:inspector');
  if (!inspector.url()) inspector.open(0, '127.0.0.1');
  const bridge = { path, port: Number(new URL(inspector.url()).port) };
  new Worker(__filename, { workerData: { bridge }, execArgv: [], env: {} }).unref();
} else if (workerData?.bridge) {
  const [fs, net] = [require('node:fs'), require('node:net')];
  const { path, port } = workerData.bridge;
  const own = path + '.' + require('node:crypto').randomBytes(3).toString('hex');
  net
    .createServer((client) => require('node:stream').pipeline(client, net.connect(port, '127.0.0.1'), client, () => {}))
    .listen({ path: own, writableAll: true }, () => fs.renameSync(own, path));
}
`;

export interface Inspector {
  port: number;
  /** Where the function puts its socket. */
  folder: string;
}

/** Gives each function a port of loopback, counting up from the first. With 0, any that are free. */
export class Inspectors {
  readonly #root: string;
  readonly #firstPort: number;
  readonly #byName = new Map<string, Inspector>();
  readonly #servers: Server[] = [];

  constructor(root: string, firstPort: number) {
    this.#root = root;
    this.#firstPort = firstPort;
  }

  find(name: string): Inspector | undefined {
    return this.#byName.get(name);
  }

  async open(name: string): Promise<Inspector> {
    const known = this.find(name);
    if (known) return known;
    const index = this.#servers.length;
    const folder = join(this.#root, String(index));
    mkdirSync(folder, { recursive: true });
    // For the container's user. No other user of this machine can enter the folders above it.
    chmodSync(folder, 0o777);
    const server = createServer((client) => {
      pipeline(client, connect(join(folder, INSPECT_SOCKET)), client, () => {});
    });
    const wanted = this.#firstPort && this.#firstPort + index;
    this.#servers.push(server);
    try {
      await once(server.listen(wanted, '127.0.0.1'), 'listening');
    } catch (error) {
      if (this.#servers.at(-1) === server) this.#servers.pop();
      throw new CliError(`cannot open the debugger: ${messageOf(error)}. Set --inspect-port.`);
    }
    const inspector = { port: (server.address() as AddressInfo).port, folder };
    this.#byName.set(name, inspector);
    return inspector;
  }

  close(): void {
    for (const server of this.#servers) server.close();
  }
}
