import fs from 'node:fs';
import { connect, type OnReadOpts, type Socket } from 'node:net';
import { basename, dirname, join } from 'node:path';
import { formatSize, HotfnError, LIMITS } from '../../common';

import type { Endpoint } from './driver';

const SOCKET_NAME = 'lsnr.sock';
const POLL_MS = 20;

/** A sandbox can make file events faster than they are handled. Past this many, polling is left. */
const MAX_EVENTS = 100;
const O_PATH = 0o10000000;
const CAN_PIN = process.platform === 'linux';

/**
 * The folder in which a sandbox listens. The sandbox controls its contents, so nothing in it is
 * trusted: no link is followed out of it, and it may not be used as storage.
 */
export class SocketFolder implements Endpoint {
  readonly path: string;
  #reportMisuse!: (error: HotfnError) => void;
  /** Resolves when the sandbox fills the folder. */
  readonly misused = new Promise<HotfnError>((resolve) => (this.#reportMisuse = resolve));
  otherPorts: number[] = [];
  readonly #insidePath: string;
  readonly #watcher: fs.FSWatcher | undefined;
  readonly #audit = setInterval(() => this.#checkUsage(), 1000).unref();
  #onChange: (() => void) | undefined;

  /** `insidePath` is where the sandbox sees the folder, if not at its own path. An adopted one has an `existing` folder. */
  constructor(root: string, insidePath?: string, existing?: string) {
    try {
      fs.mkdirSync(root, { recursive: true, mode: 0o700 });
      this.path = existing ?? fs.mkdtempSync(`${root}/`);
      fs.chmodSync(this.path, 0o777);
    } catch (error) {
      clearInterval(this.#audit);
      const reason = (error as NodeJS.ErrnoException).code;
      throw new HotfnError('unavailable', `cannot make a folder for the socket: ${reason}`);
    }
    this.#insidePath = insidePath ?? this.path;
    let events = 0;
    try {
      this.#watcher = fs.watch(this.path, { persistent: false }, () => {
        if (++events > MAX_EVENTS) return this.#watcher?.close();
        this.#onChange?.();
        this.#checkUsage();
      });
      this.#watcher.on('error', () => {});
    } catch {
      // Events only hasten what polling finds.
    }
  }

  /** The socket's path, as the sandbox sees it. */
  get socketPath(): string {
    return join(this.#insidePath, SOCKET_NAME);
  }

  get listener(): string {
    return `unix:${this.socketPath}`;
  }

  /** Resolves at the folder's next change, or soon anyway, since file events can be lost. */
  waitToRetry({ code }: NodeJS.ErrnoException): Promise<void> {
    // A socket that exists is about to listen, and no file event will say when.
    const ms = code === 'ENOENT' ? POLL_MS : 2;
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms);
      this.#onChange = () => resolve(clearTimeout(timer));
    });
  }

  /** Only looks for the file: Fn's Ruby FDK exits when a connection carries no call. */
  async probe(): Promise<void> {
    const file = await fs.promises.lstat(join(this.path, this.#socketName()));
    if (!file.isSocket()) throw notOurs();
  }

  /** Fails with a system error while nothing listens, and a HotfnError for a planted link. */
  async connect(onread?: OnReadOpts): Promise<Socket> {
    const path = join(this.path, this.#socketName());
    // The descriptor fixes the file, so a link swapped in after this check leads nowhere. Going
    // through /proc also lifts the 107-byte limit on the path.
    const fd = CAN_PIN ? fs.openSync(path, O_PATH | fs.constants.O_NOFOLLOW) : undefined;
    try {
      if (!(fd === undefined ? fs.lstatSync(path) : fs.fstatSync(fd)).isSocket()) throw notOurs();
      return await new Promise((resolve, reject) => {
        const socket = connect({ path: fd === undefined ? path : `/proc/self/fd/${fd}`, onread });
        socket.on('error', reject).once('connect', () => resolve(socket));
      });
    } finally {
      if (fd !== undefined) fs.closeSync(fd);
    }
  }

  /** Call once the sandbox is dead. */
  async remove(): Promise<void> {
    this.stopWatching();
    // What a sandbox made unremovable is tried again when the agent next starts.
    await fs.promises.rm(this.path, { recursive: true, force: true }).catch(() => {});
  }

  #socketName(): string {
    const path = join(this.path, SOCKET_NAME);
    if (!fs.lstatSync(path).isSymbolicLink()) return SOCKET_NAME;
    const link = fs.readlinkSync(path);
    if (!['.', this.#insidePath].includes(dirname(link))) throw notOurs();
    return basename(link);
  }

  #checkUsage(): void {
    if (!this.#isOverused()) return;
    this.stopWatching();
    const limit = `${LIMITS.socketFolderEntries} files of ${formatSize(LIMITS.socketFolderBytes)}`;
    const message = `the function filled its socket folder, which may hold ${limit} in all, and no folder`;
    this.#reportMisuse(new HotfnError('crashed', message));
  }

  #isOverused(): boolean {
    let folder: fs.Dir | undefined;
    try {
      folder = fs.opendirSync(this.path);
      let entries = 0;
      let bytes = 0;
      for (let entry; (entry = folder.readSync());) {
        bytes += fs.lstatSync(join(this.path, entry.name), { throwIfNoEntry: false })?.size ?? 0;
        if (entry.isDirectory() || ++entries > LIMITS.socketFolderEntries) return true;
      }
      return bytes > LIMITS.socketFolderBytes;
    } catch {
      return false;
    } finally {
      folder?.closeSync();
    }
  }

  stopWatching(): void {
    clearInterval(this.#audit);
    this.#watcher?.close();
  }
}

function notOurs(): HotfnError {
  return new HotfnError('bad_response', 'FN_LISTENER is not a socket inside its own folder');
}
