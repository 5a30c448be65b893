import { join, relative } from 'node:path';
import type { Config } from '../../../../common';
import { FUNCTION_FOLDER } from '../../../../engine';
import { AGENT_SOCKET_NAME, AgentSocket } from '../../agent-socket';
import { SocketFolder } from '../../socket-folder';
import {
  AGENT_SOCKET_MOUNT,
  type Confinement,
  type Mount,
  SOCKET_MOUNT,
} from '../containers/options';
import { RUNTIME_API_PORT } from './helpers';
import { type Layout, removePath } from './records';

/** The agent's folder for sockets, and its path on the engine's host. */
export interface Roots {
  socketRoot: string;
  hostRoot: string;
}

/** The folders that a pod shares with the agent, and the sockets in them. */
export class PodFolders {
  /** Those of the function's container. */
  readonly mounts: Mount[] = [];
  sockets: SocketFolder | undefined;
  agentSocket: AgentSocket | undefined;
  /** The socket to which the relay carries a Lambda runtime's requests. */
  runtimeApi: AgentSocket | undefined;
  readonly #roots: Roots;
  readonly #layout: Layout;
  readonly #onClose: (cleanup: () => Promise<void>) => void;

  /** It notes in `layout` where each is, and gives `onClose` the way to remove it. */
  constructor(roots: Roots, layout: Layout, onClose: (cleanup: () => Promise<void>) => void) {
    this.#roots = roots;
    this.#layout = layout;
    this.#onClose = onClose;
  }

  /** Takes over those that an earlier agent noted in the layout. */
  async reopen(): Promise<void> {
    const { code, sockets, agentSocket } = this.#layout;
    if (code) this.mountCode(code);
    if (sockets) this.openSockets(sockets);
    if (agentSocket) await this.#openAgentSocket(agentSocket);
  }

  /** Gives the function's container a folder for its code, which goes with the pod. */
  mountCode(folder: string): void {
    this.#layout.code = folder;
    this.#onClose(() => removePath(folder));
    this.mount(folder, FUNCTION_FOLDER, true);
  }

  /** Makes the sockets between the agent and the function, and gives the variables that name them. */
  async connect({ io, port, callsAgent }: Confinement): Promise<Config> {
    const variables: Config = {};
    if (io === 'port') variables.PORT = String(port);
    if (io === 'runtime-api') variables.AWS_LAMBDA_RUNTIME_API = `127.0.0.1:${RUNTIME_API_PORT}`;
    if (io === 'socket') {
      const sockets = this.openSockets();
      this.mount(sockets.path, SOCKET_MOUNT);
      variables.FN_LISTENER = sockets.listener;
    }
    if (callsAgent) {
      this.mount(await this.#openAgentSocket(), AGENT_SOCKET_MOUNT, true);
      variables.FN_AGENT_SOCKET = join(AGENT_SOCKET_MOUNT, AGENT_SOCKET_NAME);
    }
    return variables;
  }

  openSockets(existing?: string): SocketFolder {
    const sockets = new SocketFolder(this.#roots.socketRoot, SOCKET_MOUNT, existing);
    this.#onClose(() => sockets.remove());
    this.#layout.sockets = sockets.path;
    return (this.sockets = sockets);
  }

  async openRuntimeApi(): Promise<AgentSocket> {
    const socket = (this.runtimeApi = await AgentSocket.open(this.#roots.socketRoot));
    this.#onClose(() => socket.remove());
    return socket;
  }

  mount(folder: string, target: string, readOnly = false): void {
    this.mounts.push(this.mountOf(folder, target, readOnly));
  }

  mountOf(folder: string, target: string, readOnly = false): Mount {
    const { socketRoot, hostRoot } = this.#roots;
    return { source: join(hostRoot, relative(socketRoot, folder)), target, readOnly };
  }

  /** Leaves them for another agent. */
  letGo(): void {
    this.sockets?.stopWatching();
    this.agentSocket?.stopListening();
  }

  /** Gives the socket's folder. */
  async #openAgentSocket(existing?: string): Promise<string> {
    const socket = (this.agentSocket = await AgentSocket.open(this.#roots.socketRoot, existing));
    this.#onClose(() => socket.remove());
    return (this.#layout.agentSocket = socket.folder);
  }
}
