import type { OnReadOpts, Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import type { Config, HotfnError, ImagePin } from '../../common';
import type { PullProgress, RuntimeName } from '../../engine';
import type { Instance, SpareKind } from '../pool/workload';

export interface Resources {
  memory: number;
  /** As `100m`. */
  cpus?: string;
}

export interface SandboxSpec extends Resources {
  image: { name: string; pin: ImagePin } | { runtime: RuntimeName };
  /** Whose it is: the function's id, or a spare's name. Owners take turns to start. */
  owner: string;
  /** Read at the last moment, after any pull or wait, because it may hold a call's deadline. */
  env: () => Config;
  tmpfs_size: number;
  /** With `socket` the driver sets FN_LISTENER, and with `port` PORT. */
  io: 'socket' | 'port' | 'stdin';
  port?: number;
  user?: string;
  /** Folders besides /tmp that it can write, each up to `tmpfs_size`. */
  writable?: string[];
  /** `none`, `isolated`, or a network's name. The agent's own when absent. */
  network?: string;
  /** In place of the image's own command, and folders of this machine to show it. */
  command?: string[];
  mounts?: { source: string; target: string; readOnly?: boolean }[];
  /** Takes its connections to the agent. With this, the driver sets FN_AGENT_SOCKET. */
  onAgentConnection?: (socket: Socket) => void;
}

/** The way to the server in a sandbox, however the driver provides it. */
export interface Endpoint {
  /** Fails as `connect` does, until a server is there. An FDK sees nothing of it. */
  probe(): Promise<void>;
  /** Fails with a system error while nothing listens, and with a HotfnError if nothing ever may. */
  connect(onread?: OnReadOpts): Promise<Socket>;
  /** Resolves when it is worth connecting again after this system error. */
  waitToRetry(error: NodeJS.ErrnoException): Promise<void>;
  /** The ports that a server listens on in place of its own, where that can be seen. */
  readonly otherPorts?: number[];
  /** Is called if the sandbox misuses the endpoint, and must be stopped. */
  onMisuse: (error: HotfnError) => void;
}

export interface Exit {
  /** Absent when the sandbox vanished, with the engine or by another's hand. */
  code?: number;
  outOfMemory?: boolean;
  /** The engine was asked to kill it, as by `docker kill`. */
  killedByRequest?: boolean;
}

export interface Sandbox {
  /** Present with `io: 'stdin'`. Its errors are already handled. */
  readonly stdin: Writable | undefined;
  /** Present unless `io` is `stdin`. */
  readonly endpoint: Endpoint | undefined;
  readonly stdout: Readable;
  readonly stderr: Readable;
  /** Settles after the last output, and never rejects. */
  readonly exited: Promise<Exit>;
  /** The processor time that it has used, in milliseconds; 0 if that cannot be told. */
  cpuMs(): Promise<number>;
  resize(resources: Resources): Promise<void>;
  /**
   * Kills it and removes all that it left; with a grace, only after asking it to exit and waiting
   * that long. May be called again, and never rejects.
   */
  stop(graceMs?: number): Promise<void>;
}

/** The part of a sandbox that can be started before it is known whose it will be. */
export interface Spare extends Instance {
  /** Makes a sandbox of it, once. If it cannot, it stops, and a plain start is still open. */
  use(spec: SandboxSpec): Promise<Sandbox | undefined>;
}

/** Every method fails with a HotfnError. */
export interface Driver {
  readonly name: string;
  /** What the engine has said of the limits that it does not apply. */
  readonly warnings: string[];
  /** Resolves once the sandbox's process runs. */
  start(spec: SandboxSpec): Promise<Sandbox>;
  /** The spares that could become this sandbox now, if there are such. */
  spareFor?(spec: SandboxSpec): Promise<SpareKind<Spare> | undefined>;
  /** The same, after the slow work that the best kind of spare needs. */
  prepare?(spec: SandboxSpec): Promise<SpareKind<Spare> | undefined>;
  /** Looks on this machine only. */
  findImage(name: string): Promise<ImagePin | undefined>;
  /** Callers that ask for one image at the same time share one pull. */
  pullImage(name: string, onProgress?: (event: PullProgress) => void): Promise<ImagePin>;
  /** Names, by id, all the images that revisions use, so that the engine does not drop them. */
  keepImages?(ids: Set<string>): void;
  /** Says what runs the sandboxes, or fails if that cannot be reached now. */
  describe(): Promise<string>;
  /** Removes whatever is left. */
  close(): Promise<void>;
}
