import type { OnReadOpts, Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import type { Logger } from 'winston';
import type { Config, HotfnError, ImagePin, TerminalSize } from '../../common';
import type { PullProgress, RuntimeName } from '../../engine';
import type { Instance, SpareKind } from '../pool/workload';

export interface Resources {
  memory: number;
  /** As `100m`. */
  cpus?: string;
}

export type { TerminalSize };

export interface VolumeRef {
  appId: string;
  name: string;
}

/** Plain data, so that a driver can store it or send it to another machine. */
export interface SandboxSpec extends Resources {
  /** Tells a person whose it is, as `shop-web`. It need not be unique. */
  name: string;
  image: { name: string; pin: ImagePin } | { runtime: RuntimeName };
  /** Whose it is: the function's id, or a spare's name. Owners take turns to start. */
  owner: string;
  env: Config;
  tmpfs_size: number;
  /**
   * With `socket` the driver sets FN_LISTENER, and with `port` PORT. With `runtime-api` it sets
   * AWS_LAMBDA_RUNTIME_API, and LAMBDA_TASK_ROOT where the image does not.
   */
  io: 'socket' | 'port' | 'runtime-api' | 'stdin' | 'none';
  port?: number;
  /** Whether other sandboxes on its network may reach that port. */
  isPortOpen?: boolean;
  /** With `stdin`: it gets a terminal, which takes stderr too. */
  terminal?: TerminalSize;
  user?: string;
  /** Folders besides /tmp that it can write, each up to `tmpfs_size`. */
  writable?: string[];
  /** Each must have been made. */
  volumes?: (VolumeRef & { path: string })[];
  /** `none`, `isolated`, or a network's name. When absent it is the agent's own, or else `defaultNetwork`. */
  network?: string;
  defaultNetwork?: string;
  /** It joins its app's own network, on which the others reach it by `alias`. */
  appNetwork?: { appId: string; alias?: string };
  /** In place of the image's entrypoint, which also drops the image's arguments; and in place of those. */
  command?: string[];
  args?: string[];
  /** Folders of this machine to show it. */
  mounts?: { source: string; target: string; readOnly?: boolean }[];
  /** Whether it may call the agent. The driver then sets FN_AGENT_SOCKET. */
  callsAgent?: boolean;
  /** What it prints while no agent reads is kept, within a bound, for the one that adopts it. */
  keepsOutput?: boolean;
  /** What an agent that adopts it needs to know. The driver only stores it. */
  purpose?: Purpose;
}

export interface Purpose {
  revisionId: string;
  /** The key of its target. */
  key: string;
  /** For a job: its call, and when that began. */
  call?: { id: string; startedAt: number };
}

/** Further variables, which are read after any pull or wait because they hold a call's deadline. */
export type LateEnv = () => Config | undefined;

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
  /** Resolves if the sandbox misuses the endpoint, and must be stopped. */
  readonly misused?: Promise<HotfnError>;
}

export interface Exit {
  /** Absent when the sandbox vanished, with the engine or by another's hand. */
  code?: number;
  outOfMemory?: boolean;
  /** The engine was asked to kill it, as by `docker kill`. */
  killedByRequest?: boolean;
}

/** A program that runs: a sandbox's own, or a further one in it. */
export interface Process {
  /** In a sandbox, present with `io: 'stdin'`. Its errors are already handled. */
  readonly stdin: Writable | undefined;
  readonly stdout: Readable;
  readonly stderr: Readable;
  /** Settles after the last output, and never rejects. */
  readonly exited: Promise<Exit>;
  /** Never rejects. */
  resizeTerminal?(size: TerminalSize): Promise<void>;
  /** Kills it. May be called again, and never rejects. */
  stop(): Promise<void>;
}

export interface Sandbox extends Process {
  readonly id: string;
  /** Present if `io` is `socket` or `port`. */
  readonly endpoint: Endpoint | undefined;
  /** With `callsAgent`, a stream of the sockets that it opens. They wait until it is read. */
  readonly agentConnections: Readable | undefined;
  /**
   * With `runtime-api`, a stream of the connections that it makes to AWS_LAMBDA_RUNTIME_API. They end
   * with this agent, so such a sandbox cannot be adopted.
   */
  readonly runtimeConnections?: Readable;
  /** Runs a further program in it, as its user and with its variables. */
  exec(command: string[], terminal?: TerminalSize): Promise<Process>;
  /**
   * With `keepsOutput`: notes how far its output has been read. Call the result once that much has
   * been stored, and an agent that adopts the sandbox reads on from there.
   */
  markOutput?(): () => void;
  /** Whether another agent could take it over now. */
  readonly isAdoptable?: boolean;
  /** Leaves it running for another agent. Its output ends, `exited` never settles, and `stop` does nothing. */
  letGo?(): void;
  /** The processor time that it has used, in milliseconds; 0 if that cannot be told. */
  cpuMs(): Promise<number>;
  resize(resources: Resources): Promise<void>;
  /** Says whose it has become, if it was started as a spare. */
  assign?(identity: Pick<SandboxSpec, 'name' | 'owner'>): void;
  /**
   * Kills it and removes all that it left; with a grace, only after asking it to exit and waiting
   * that long. May be called again, and never rejects.
   */
  stop(graceMs?: number): Promise<void>;
}

/** The part of a sandbox that can be started before it is known whose it will be. */
export interface Spare extends Instance {
  /** Makes a sandbox of it, once. If it cannot, it gives nothing or fails, and must be stopped. */
  use(spec: SandboxSpec, lateEnv?: LateEnv): Promise<Sandbox | undefined>;
}

/** A sandbox that an earlier agent with the same id started. */
export interface Orphan {
  id: string;
  /** Without the variables, which may hold secrets. */
  spec: Omit<SandboxSpec, 'env'>;
  isRunning: boolean;
  /** In milliseconds since the epoch. */
  createdAt: number;
  endedAt?: number;
}

export interface Images {
  /** Looks on this machine only. */
  find(name: string): Promise<ImagePin | undefined>;
  /** Callers that ask for one image at the same time share one pull. */
  pull(name: string, onProgress?: (event: PullProgress) => void): Promise<ImagePin>;
  /** Names, by id, all the images that revisions use, so that none of them is dropped. */
  keep(ids: Set<string>): void;
  /** Takes a name off an image, if the name still means it. Absent where images have no names of their own. */
  untag?(name: string, pin: ImagePin): Promise<void>;
}

/** Folders whose data outlives sandboxes. */
export interface Volumes {
  /** Makes one that the sandbox's user can write. One that exists already keeps its data. */
  create(volume: VolumeRef, writer: Pick<SandboxSpec, 'image' | 'user'>): Promise<void>;
  exists(volume: VolumeRef): Promise<boolean>;
  /** By name, the bytes in each of an app's volumes, where that can be told. */
  sizes(appId: string): Promise<Map<string, number | undefined>>;
  /** Fails with `conflict` while a sandbox has it. */
  remove(volume: VolumeRef): Promise<void>;
}

/** `GET /v2/system` reports these, so that the CLI need not know a driver by its name. */
export interface Capabilities {
  /** Whether it runs container images, or folders on the agent's machine. */
  runs: 'images' | 'folders';
  /** Whether functions are kept from each other and from the machine. */
  isolates: boolean;
  /** Whether its sandboxes outlive the agent. It then has `list` and `adopt`. */
  adopts: boolean;
}

/** Every method fails with a HotfnError. */
export interface Driver {
  /** Only to be shown. What a driver can do is in `capabilities`. */
  readonly name: string;
  readonly capabilities: Capabilities;
  readonly images: Images;
  /** Absent if it has none. */
  readonly volumes?: Volumes;
  /** What the engine has said of the limits that it does not apply. */
  readonly warnings: string[];
  /** Resolves once the sandbox's process runs. */
  start(spec: SandboxSpec, lateEnv?: LateEnv): Promise<Sandbox>;
  /** The spares that could become this sandbox. `prepare` first does the slow work that the best kind needs. */
  spareFor?(spec: SandboxSpec, prepare: boolean): Promise<SpareKind<Spare> | undefined>;
  /** The sandboxes that can be adopted. One with `io: 'stdin'` can be only with `keepsOutput`, once it has had all its input. */
  list?(): Promise<Orphan[]>;
  /** Takes one over, with its output from now on, or from its mark. One that has ended still gives its exit. */
  adopt?(id: string): Promise<Sandbox>;
  /** Removes whatever earlier agents left that has not been adopted, and goes on trying if it cannot. */
  removeLeftovers?(): Promise<void>;
  /** Another agent with the same id has taken over. From now on it removes only what it is told to stop. */
  yieldToSuccessor?(): void;
  /** Says what runs the sandboxes, or fails if that cannot be reached now. */
  describe(): Promise<string>;
  /** Removes whatever is left. */
  close(): Promise<void>;
}

export interface DriverOptions {
  agentId: string;
  /** A folder that is this agent's alone. */
  socketRoot: string;
  /** For `hotfn dev`: the folders under this one can be run as images. */
  folderRoot?: string;
  network?: string;
  allowNewPrivileges?: boolean;
  log: Logger;
}
