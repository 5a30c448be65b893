import { randomBytes } from 'node:crypto';
import {
  existsSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync, type DatabaseSyncInstance } from '@photostructure/sqlite';
import { HotfnError, messageOf, newId } from '../../common';

const SQLITE_BUSY = 5;

/** The folder that one agent, and only one at a time, keeps its identity and its files in. */
export class DataFolder {
  readonly path: string;
  readonly agentId: string;
  #lock: DatabaseSyncInstance | undefined;

  /** An agent that is to replace another reads the folder first, and calls `lock` when its turn has come. */
  constructor(path: string, locksNow = true) {
    this.path = using(path, () => {
      mkdirSync(path, { recursive: true, mode: 0o700 });
      return realpathSync(path);
    });
    if (locksNow) this.lock();
    this.agentId = using(path, () => this.#readOrMake('agent-id', newId));
  }

  /** Node has no file locks, but SQLite does, and the system releases them when a process dies. */
  lock(): void {
    using(this.path, () => {
      this.#lock = new DatabaseSync(join(this.path, 'lock'), { timeout: 0 });
      this.#lock.exec('pragma journal_mode = MEMORY');
      this.#lock.exec('begin exclusive');
    });
  }

  /** The key that seals secrets when none is given. */
  secretsKey(): string {
    return this.#readOrMake('secrets.key', () => randomBytes(32).toString('hex'));
  }

  release(): void {
    this.#lock?.close();
    this.#lock = undefined;
  }

  #readOrMake(name: string, make: () => string): string {
    const file = join(this.path, name);
    if (!existsSync(file)) {
      writeFileSync(`${file}.new`, `${make()}\n`, { mode: 0o600, flush: true });
      renameSync(`${file}.new`, file);
    }
    return readFileSync(file, 'utf8').trim();
  }
}

function using<Result>(path: string, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    if ((error as { errcode?: number }).errcode === SQLITE_BUSY) {
      throw new HotfnError('conflict', `another agent is using the data folder ${path}`);
    }
    throw new HotfnError('invalid', `cannot use the data folder ${path}: ${messageOf(error)}`);
  }
}
