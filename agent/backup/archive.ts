import { once } from 'node:events';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { extract, pack } from 'tar-stream';
import { messageOf } from '../../common';
import type { VolumeRef } from '../drivers/driver';

// A backup is a gzipped tar of the database as an SQLite file, whichever kind the agent uses, the
// secrets key, and a tar of each volume. The agent's id stays with its machine.

export const DATABASE = 'hotfn.db';
export const KEY = 'secrets.key';
const VOLUME = /^volumes\/([\w-]+)\/([\w-]+)\.tar$/;

export const pathOfVolume = ({ appId, name }: VolumeRef): string => `volumes/${appId}/${name}.tar`;

export function isGzip(file: string): boolean {
  if (!fs.statSync(file).isFile()) return false;
  const start = Buffer.alloc(2);
  const descriptor = fs.openSync(file, 'r');
  fs.readSync(descriptor, start);
  fs.closeSync(descriptor);
  return start.toString('hex') === '1f8b';
}

export function createPrivate(path: string): fs.WriteStream {
  fs.mkdirSync(dirname(path), { recursive: true });
  return fs.createWriteStream(path, { mode: 0o600, flush: true });
}

export async function writeArchive(
  archive: string,
  folder: string,
  names: string[],
): Promise<void> {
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

/** Unpacks what it knows, and gives the volumes among that. */
export async function readArchive(archive: string, folder: string): Promise<VolumeRef[]> {
  const volumes: VolumeRef[] = [];
  const input = fs.createReadStream(archive);
  await once(input, 'open');
  const tar = extract();
  const saveAll = async (): Promise<void> => {
    for await (const entry of tar) {
      const { name } = entry.header;
      const [, appId, volume] = VOLUME.exec(name) ?? [];
      if (appId && volume) volumes.push({ appId, name: volume });
      if (name === DATABASE || name === KEY || volume)
        await pipeline(entry, createPrivate(join(folder, name)));
      else entry.resume();
    }
  };
  await Promise.all([saveAll(), pipeline(input, createGunzip(), tar)]).catch((error: unknown) => {
    const isDisk = 'syscall' in Object(error);
    throw isDisk ? error : new Error(`it is damaged, or not a backup (${messageOf(error)})`);
  });
  return volumes;
}
