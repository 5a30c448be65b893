import type { Socket } from 'node:net';
import type { ContainerSpec, HotfnError, Revision, Target } from '../../common';
import type { Sandbox } from '../drivers/driver';
import { formats } from '../formats';
import { ContainerLog } from '../telemetry/container-log';
import type { FunctionLogs } from '../telemetry/function-logs';
import { Container } from './container';
import type { Streams } from './output';

/** A revision logs often once this many calls to one of its containers have printed. */
const LOGGING_CALLS = 3;

const SILENT_MS = 1000;

interface Parts {
  logs: FunctionLogs;
  drainMs: number;
  /** Takes the connections on which functions call each other. */
  onAgentConnection: (socket: Socket) => void;
}

/** Makes containers of sandboxes, and knows all that have yet to stop. */
export class LiveContainers {
  readonly #parts: Parts;
  readonly #all = new Set<Container>();
  readonly #loggingRevisions = new WeakSet<Revision>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  get all(): ReadonlySet<Container> {
    return this.#all;
  }

  /** Resolves once the container can take a call, and stops it if it cannot. `output` is for one that is adopted. */
  async open(
    sandbox: Sandbox,
    spec: ContainerSpec,
    target?: Target,
    output?: Streams,
  ): Promise<Container> {
    const { logs, drainMs, onAgentConnection } = this.#parts;
    const log = new ContainerLog(logs);
    log.target = target;
    if (output) log.expectBacklog();
    const container = new Container(sandbox, log, spec, drainMs, output);
    sandbox.agentConnections?.on('data', (socket: Socket) => {
      if (!socket.destroyed) onAgentConnection(socket);
    });
    this.#all.add(container);
    void container.stopped.then(() => this.#all.delete(container));
    try {
      await container.open(formats[spec.format]);
      return container;
    } catch (error) {
      await container.stop();
      throw error;
    }
  }

  /** Closes the WebSockets that are not in use, so that a stop need not wait for them. */
  closeSilentWebSockets(): void {
    for (const container of this.#all) container.calls.closeWebSockets(SILENT_MS);
  }

  /** Fails every call in flight. */
  abortAll(error: HotfnError): void {
    for (const container of this.#all) container.calls.closeWebSockets(0);
    for (const container of this.#all) if (!container.isIdle) container.abort(error);
  }

  logsOften(revision: Revision): boolean {
    for (const { log } of this.#all) {
      if (log.target?.revision === revision && log.unmarkedCalls >= LOGGING_CALLS)
        this.#loggingRevisions.add(revision);
    }
    return this.#loggingRevisions.has(revision);
  }
}
