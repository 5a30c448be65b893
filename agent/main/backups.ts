import fs from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { HotfnError, messageOf, omit } from '../../common';
import { DATABASE, isGzip, KEY, pathOfVolume, readArchive, writeArchive } from '../backup/archive';
import { copyFromPostgres, copyToPostgres } from '../backup/postgres';
import { appsIn, checkDatabase, copySqlite } from '../backup/sqlite';
import { planVolumes, saveVolumes } from '../backup/volumes';
import { BEGINNING, EntityStore } from '../catalog/store';
import { Database } from '../database/database';
import type { VolumeRef } from '../drivers/driver';
import { DataFolder } from './data-folder';
import { databaseUrl, defaultDataDir, type Flags } from './settings';

/** Where an agent keeps its data, as the flags of `hotfn start` say it. */
export type DataFlags = Pick<Flags, 'dataDir' | 'db' | 'dbPasswordFile'>;

export interface RestoreFlags extends DataFlags {
  force?: boolean;
  /** For a further node of a cluster whose database has been restored already. */
  volumesOnly?: boolean;
}

export interface Restored {
  hasKey: boolean;
  /** The folder that holds what was replaced. */
  replaced?: string;
}

/** Exactly one of `file` and `postgres` is set. */
interface Place {
  folder: string;
  file?: string;
  postgres?: string;
}

/** Writes the database, and then each volume, as it was at one moment, while the agent runs. */
export async function backUp(
  target: string,
  flags: DataFlags,
): Promise<{ hasKey: boolean; absentVolumes: string[] }> {
  const { folder, file, postgres = '' } = locate(flags);
  if (file && !fs.existsSync(file)) {
    const advice = 'give the agent’s --data-dir, as a user who may read it';
    throw new HotfnError('not_found', `there is no database at ${file}; ${advice}`);
  }
  const key = join(folder, KEY);
  const hasKey = fs.existsSync(key);
  // An earlier backup may be replaced, but a slip must not cost the database or the key.
  if (fs.existsSync(target) && !isGzip(target))
    throw new HotfnError('conflict', `${target} exists, and is not a backup; name another file`);
  return withScratch(dirname(resolve(target)), `cannot back up to ${target}`, async (scratch) => {
    const copy = join(scratch, DATABASE);
    if (file) copySqlite(file, copy);
    else await copyFromPostgres(postgres, copy);
    if (hasKey) fs.copyFileSync(key, join(scratch, KEY));
    const { saved, absent } = await saveVolumes(appsIn(copy), scratch);
    const archive = join(scratch, 'archive');
    await writeArchive(archive, scratch, [
      DATABASE,
      ...(hasKey ? [KEY] : []),
      ...saved.map(pathOfVolume),
    ]);
    fs.renameSync(archive, target);
    return { hasKey, absentVolumes: absent };
  });
}

/** Changes nothing until the backup has been checked, and keeps what it replaces. */
export async function restore(source: string, flags: RestoreFlags): Promise<Restored> {
  const { force = false, volumesOnly } = flags;
  const place = locate(flags);
  const { folder, file, postgres } = place;
  const parent = file ? dirname(file) : folder;
  const lock = lockFolder(folder);
  let replaced: string | undefined;
  const aside = (): string => (replaced ??= fs.mkdtempSync(join(parent, 'before-restore-')));
  let database: Database | undefined;
  try {
    database = postgres ? await Database.open(postgres) : undefined;
    const isInUse = database
      ? (await new EntityStore(database).since(BEGINNING)).position.version > 0
      : fs.existsSync(file ?? '');
    if (isInUse && !force && !volumesOnly)
      throw new HotfnError(
        'conflict',
        `${file ? `${file} exists` : 'the database is in use'}; add --force to replace it`,
      );
    return await withScratch(parent, `cannot restore ${source}`, async (scratch) => {
      const volumes = await readArchive(source, scratch);
      const hasKey = fs.existsSync(join(scratch, KEY));
      await checkDatabase(join(scratch, DATABASE));
      // The volumes go first: an agent refuses to start a function whose volume is missing, but not one whose data is old.
      await (
        await planVolumes(volumes, scratch, force)
      )(aside);
      if (hasKey) replaceKey(scratch, folder, aside);
      if (!volumesOnly)
        await replaceDatabase(
          join(scratch, DATABASE),
          place,
          database,
          isInUse ? aside : undefined,
        );
      if (database) await moveHomes(database, volumes, lock.agentId, !volumesOnly);
      return { hasKey, replaced };
    });
  } finally {
    await database?.close();
    lock.release();
    giveToOwner(folder, [
      file ?? '',
      ...[KEY, 'lock', 'agent-id'].map((name) => join(folder, name)),
    ]);
  }
}

/** It goes before the database: an agent would make a new key for a database that it found without one. */
function replaceKey(scratch: string, folder: string, aside: () => string): void {
  const key = join(folder, KEY);
  if (fs.existsSync(key)) fs.copyFileSync(key, join(aside(), KEY));
  fs.copyFileSync(join(scratch, KEY), key);
}

async function replaceDatabase(
  copy: string,
  { file = '', postgres = '' }: Place,
  database: Database | undefined,
  aside?: () => string,
): Promise<void> {
  if (database) {
    if (aside) await copyFromPostgres(postgres, join(aside(), DATABASE));
    return copyToPostgres(copy, database);
  }
  for (const suffix of ['', '-wal', '-shm']) {
    if (aside && fs.existsSync(file + suffix))
      fs.renameSync(file + suffix, join(aside(), DATABASE + suffix));
    else fs.rmSync(file + suffix, { force: true });
  }
  fs.renameSync(copy, file);
}

/** Makes this agent the home of the apps whose volumes it has been given. With `freesOthers`, an app that has none is free to move. */
async function moveHomes(
  database: Database,
  volumes: VolumeRef[],
  agentId: string,
  freesOthers: boolean,
): Promise<void> {
  await new EntityStore(database).commit(BEGINNING, ({ changes }) => ({
    changes: changes.flatMap((change) => {
      if (change.kind !== 'app' || !change.doc) return [];
      const { id, doc } = change;
      if (volumes.some(({ appId }) => appId === id))
        return { ...change, doc: { ...doc, home: agentId } };
      return freesOthers && doc.home && !doc.volumes ? { ...change, doc: omit(doc, ['home']) } : [];
    }),
  }));
}

function locate(flags: DataFlags): Place {
  const folder = resolve(flags.dataDir || defaultDataDir());
  const url = databaseUrl(flags);
  if (!url) return { folder, file: join(folder, DATABASE) };
  const [, path] = /^sqlite3?:\/\/(.+)$/s.exec(url) ?? [];
  return path ? { folder, file: resolve(path) } : { folder, postgres: url };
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

/** Root restores for a service that runs as another user. */
function giveToOwner(folder: string, files: string[]): void {
  if (process.getuid?.() !== 0) return;
  const { uid, gid } = fs.statSync(folder);
  for (const file of files) if (fs.existsSync(file)) fs.lchownSync(file, uid, gid);
}
