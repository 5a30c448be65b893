import { once } from 'node:events';
import fs from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { DatabaseSync } from '@photostructure/sqlite';
import { extract, pack } from 'tar-stream';
import { HotfnError, messageOf } from '../../common';
import { defaultDataDir } from './settings';
import { DataFolder } from './data-folder';
import { Database } from '../database/database';

// A backup is a gzipped tar of these two files. The agent's id stays with its machine.
const DATABASE = 'hotfn.db';
const KEY = 'secrets.key';

/** Where an agent keeps its data, as the flags of `hotfn start` say it. */
export interface DataFlags {
  dataDir?: string;
  db?: string;
}

export interface Restored {
  hasKey: boolean;
  /** The folder that holds what was replaced. */
  replaced?: string;
}

/** Writes the database as it was at one moment, whatever an agent is writing to it. */
export async function backUp(file: string, flags: DataFlags): Promise<{ hasKey: boolean }> {
  const { folder, database } = locate(flags);
  if (!fs.existsSync(database)) {
    const advice = 'give the agent’s --data-dir, as a user who may read it';
    throw new HotfnError('not_found', `there is no database at ${database}; ${advice}`);
  }
  const key = join(folder, KEY);
  const hasKey = fs.existsSync(key);
  // An earlier backup may be replaced, but a slip must not cost the database or the key.
  if (fs.existsSync(file) && !isGzip(file))
    throw new HotfnError('conflict', `${file} exists, and is not a backup; name another file`);
  await withScratch(dirname(resolve(file)), `cannot back up to ${file}`, async (scratch) => {
    const source = new DatabaseSync(database, { readOnly: true, timeout: 5000 });
    try {
      source.prepare('vacuum into ?').run(join(scratch, DATABASE));
    } finally {
      source.close();
    }
    if (hasKey) fs.copyFileSync(key, join(scratch, KEY));
    const archive = join(scratch, 'archive');
    await writeArchive(archive, scratch, hasKey ? [DATABASE, KEY] : [DATABASE]);
    fs.renameSync(archive, file);
  });
  return { hasKey };
}

/** Changes nothing until the backup has been checked, and keeps what it replaces. */
export async function restore(
  file: string,
  flags: DataFlags & { force?: boolean },
): Promise<Restored> {
  const { folder, database } = locate(flags);
  const lock = lockFolder(folder);
  try {
    if (fs.existsSync(database) && !flags.force)
      throw new HotfnError('conflict', `${database} exists; add --force to replace it`);
    return await withScratch(dirname(database), `cannot restore ${file}`, async (scratch) => {
      await readArchive(file, scratch);
      await checkDatabase(join(scratch, DATABASE));
      const hasKey = fs.existsSync(join(scratch, KEY));
      const replaced = setAside(database, hasKey ? join(folder, KEY) : undefined);
      // The key goes first: an agent would make a new one for a database that it found without.
      if (hasKey) fs.copyFileSync(join(scratch, KEY), join(folder, KEY));
      fs.renameSync(join(scratch, DATABASE), database);
      return { hasKey, replaced };
    });
  } finally {
    lock.release();
    giveToOwner(folder, [database, ...[KEY, 'lock', 'agent-id'].map((name) => join(folder, name))]);
  }
}

function locate({ dataDir, db }: DataFlags): { folder: string; database: string } {
  const folder = resolve(dataDir || defaultDataDir());
  if (!db) return { folder, database: join(folder, DATABASE) };
  const [, path] = /^sqlite3?:\/\/(.+)$/s.exec(db) ?? [];
  if (path) return { folder, database: resolve(path) };
  const advice = 'use pg_dump and pg_restore, and keep the secrets key';
  throw new HotfnError('invalid', `this command is for SQLite; with PostgreSQL, ${advice}`);
}

function isGzip(file: string): boolean {
  if (!fs.statSync(file).isFile()) return false;
  const start = Buffer.alloc(2);
  const descriptor = fs.openSync(file, 'r');
  fs.readSync(descriptor, start);
  fs.closeSync(descriptor);
  return start.toString('hex') === '1f8b';
}

function lockFolder(folder: string): DataFolder {
  try {
    return new DataFolder(folder);
  } catch (error) {
    if (HotfnError.from(error).code !== 'conflict') throw error;
    throw new HotfnError('conflict', `an agent is running on ${folder}; stop it first`);
  }
}

/** The folder is private, and on the same disk as `parent`, so that a rename completes the work. */
async function withScratch<Result>(
  parent: string,
  failure: string,
  work: (scratch: string) => Promise<Result>,
): Promise<Result> {
  let scratch: string | undefined;
  try {
    return await work((scratch = fs.mkdtempSync(join(parent, '.hotfn-'))));
  } catch (error) {
    throw new HotfnError('invalid', `${failure}: ${messageOf(error)}`);
  } finally {
    if (scratch) fs.rmSync(scratch, { recursive: true, force: true });
  }
}

const createPrivate = (path: string): fs.WriteStream =>
  fs.createWriteStream(path, { mode: 0o600, flush: true });

async function writeArchive(archive: string, folder: string, names: string[]): Promise<void> {
  const tar = pack();
  const addAll = async (): Promise<void> => {
    for (const name of names) {
      const path = join(folder, name);
      const entry = tar.entry({ name, size: fs.statSync(path).size, mode: 0o600 });
      await pipeline(fs.createReadStream(path), entry);
    }
    tar.finalize();
  };
  await Promise.all([addAll(), pipeline(tar, createGzip(), createPrivate(archive))]);
}

async function readArchive(archive: string, folder: string): Promise<void> {
  const input = fs.createReadStream(archive);
  await once(input, 'open');
  const tar = extract();
  const saveAll = async (): Promise<void> => {
    for await (const entry of tar) {
      const { name } = entry.header;
      if (name === DATABASE || name === KEY)
        await pipeline(entry, createPrivate(join(folder, name)));
      else entry.resume();
    }
  };
  await Promise.all([saveAll(), pipeline(input, createGunzip(), tar)]).catch((error: unknown) => {
    const isDisk = 'syscall' in Object(error);
    throw isDisk ? error : new Error(`it is damaged, or not a backup (${messageOf(error)})`);
  });
}

/** Also migrates it, which fails for one that a newer hotfn wrote. */
async function checkDatabase(path: string): Promise<void> {
  if (!fs.existsSync(path)) throw new Error(`it holds no ${DATABASE}`);
  const db = new DatabaseSync(path);
  try {
    const { quick_check: result } = db.prepare('pragma quick_check').get() as Record<
      string,
      string
    >;
    if (result !== 'ok') throw new Error(`its database is damaged: ${result}`);
    db.prepare('select version from catalog_version').get();
  } finally {
    db.close();
  }
  await (await Database.open(`sqlite://${path}`)).close();
}

/** Moves a database, with its journal, and a key into a new folder beside it, if there are any. */
function setAside(database: string, key: string | undefined): string | undefined {
  const parts = ['', '-wal', '-shm'].filter((suffix) => fs.existsSync(database + suffix));
  const hasKey = key !== undefined && fs.existsSync(key);
  if (parts.length === 0 && !hasKey) return undefined;
  const aside = fs.mkdtempSync(join(dirname(database), 'before-restore-'));
  if (hasKey) fs.copyFileSync(key, join(aside, KEY));
  for (const suffix of parts) fs.renameSync(database + suffix, join(aside, DATABASE + suffix));
  return aside;
}

/** Root restores for a service that runs as another user. */
function giveToOwner(folder: string, files: string[]): void {
  if (process.getuid?.() !== 0) return;
  const { uid, gid } = fs.statSync(folder);
  for (const file of files) if (fs.existsSync(file)) fs.lchownSync(file, uid, gid);
}
