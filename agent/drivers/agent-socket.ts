import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { LIMITS } from '../../common';

export const AGENT_SOCKET_NAME = 'agent.sock';

/** A unix socket in a folder of its own, on which one sandbox calls the agent. */
export class AgentSocket {
  readonly folder: string;
  readonly accepted = new Readable({ objectMode: true, read() {} });
  readonly #server: Server;
  readonly #descriptor: number;
  readonly #connections = new Set<Socket>();

  private constructor(folder: string) {
    this.folder = folder;
    fs.chmodSync(folder, 0o755);
    this.#descriptor = fs.openSync(this.folder, 'r');
    this.#server = createServer({ allowHalfOpen: true }, (socket) => {
      this.#connections.add(socket.on('close', () => this.#connections.delete(socket)));
      this.accepted.push(socket.on('error', () => {}));
    });
    this.#server.maxConnections = LIMITS.agentConnections;
  }

  /** `existing` is the folder of a sandbox that is being adopted. */
  static async open(root: string, existing?: string): Promise<AgentSocket> {
    fs.mkdirSync(root, { recursive: true, mode: 0o700 });
    const opened = new AgentSocket(existing ?? fs.mkdtempSync(`${root}/`));
    // Going through /proc lifts the 107-byte limit on the path.
    const folder =
      process.platform === 'linux' ? `/proc/self/fd/${opened.#descriptor}` : opened.folder;
    // It replaces an earlier agent's socket in one step, so that no connection is refused.
    const path = join(folder, `${randomBytes(4).toString('hex')}.sock`);
    try {
      await once(opened.#server.listen({ path, backlog: LIMITS.agentConnections }), 'listening');
      fs.chmodSync(path, 0o666);
      fs.renameSync(path, join(folder, AGENT_SOCKET_NAME));
    } catch (error) {
      await opened.remove();
      throw error;
    }
    opened.#server.on('error', () => {});
    return opened;
  }

  /** The connections that it has stay open. */
  stopListening(): void {
    this.#server.close();
    fs.closeSync(this.#descriptor);
  }

  async remove(): Promise<void> {
    this.stopListening();
    for (const socket of this.#connections) socket.destroy();
    await fs.promises.rm(this.folder, { recursive: true, force: true }).catch(() => {});
  }
}
