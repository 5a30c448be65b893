import type { Server } from 'node:net';

// What an agent and its successor say to each other, over the IPC channel between them. The two are of
// different versions, so a field may be added, and none may change its meaning.

/** What the successor's settings must agree with. */
export interface Identity {
  /** The flags that a restart cannot change, by name. */
  fixed: Record<string, unknown>;
  /** Sealed with the secrets key, if anything has been stored under that. */
  keyProof?: string;
  /** Some of the apps in the database. */
  appIds: string[];
  reachesEngine: boolean;
}

/** What the old agent still has. It is sent again whenever it changes. */
export interface Holdings {
  /** By the id of a container that has been handed over: the old agent's calls in it. */
  calls: Record<string, string[]>;
  /** Those of them that a call has left unfit for another. */
  spoiled: string[];
  /** The containers that it has kept, by their workload's key. */
  kept: Record<string, { owner: string; memory: number; count: number }>;
  /** The locks that those hold on volumes. */
  volumes: string[];
  /** The service tokens of its calls. */
  parents: { id: string; appId: string; depth: number; token: string }[];
}

/** A container that the successor is to adopt. */
export interface HandedOver {
  id: string;
  revisionId: string;
  key: string;
}

export type Seen = Record<'stdout' | 'stderr', string>;

export type ToSuccessor =
  | { type: 'prepare'; identity: Identity }
  /** From here on there is no way back. */
  | { type: 'take over'; containers: HandedOver[]; holdings: Holdings }
  /** It comes with the listening socket. */
  | { type: 'listen' }
  | { type: 'holdings'; holdings: Holdings }
  /** The old agent has stopped reading a container's output, whose end was this. */
  | { type: 'output'; id: string; seen: Seen };

export type ToPredecessor =
  | { type: 'started' }
  | { type: 'failed'; reason: string }
  | { type: 'prepared' }
  /** It serves the requests that are forwarded to it, and wants the listening socket. */
  | { type: 'serving' }
  /** It also fires schedules, and has claimed the calls of the jobs that it adopted. */
  | { type: 'running'; version: string }
  | { type: 'attached'; id: string }
  /** It has been told to stop, and waits only for the old agent. */
  | { type: 'stopping' };

interface Ipc {
  readonly connected: boolean;
  send?(
    message: object,
    handle: Server | undefined,
    options: undefined,
    callback: () => void,
  ): unknown;
  on(event: 'message', listener: (message: unknown, handle: unknown) => void): unknown;
  once(event: 'disconnect', listener: () => void): unknown;
}

type Typed = { type: string };
type Of<Message, Type> = Extract<Message, { type: Type }> & { handle?: Server };

/** One end of the channel. */
export class Channel<In extends Typed, Out extends Typed> {
  /** Resolves when the other process has ended. */
  readonly closed: Promise<void>;
  readonly #ipc: Ipc;

  constructor(ipc: Ipc) {
    this.#ipc = ipc;
    this.closed = new Promise((resolve) =>
      ipc.connected ? ipc.once('disconnect', resolve) : resolve(),
    );
  }

  /** Never rejects: a message to a process that has ended is dropped. */
  send(message: Out, handle?: Server): Promise<void> {
    return new Promise((resolve) => this.#ipc.send?.(message, handle, undefined, () => resolve()));
  }

  on<Type extends In['type']>(type: Type, listener: (message: Of<In, Type>) => void): void {
    this.#ipc.on('message', (message, handle) => {
      if ((message as Typed).type === type)
        listener({ ...(message as object), handle } as Of<In, Type>);
    });
  }

  /** The next message of this type, or nothing if the other process ends first. */
  next<Type extends In['type']>(type: Type): Promise<Of<In, Type> | undefined> {
    return new Promise((resolve) => {
      this.on(type, resolve);
      void this.closed.then(() => resolve(undefined));
    });
  }
}
