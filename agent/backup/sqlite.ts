import fs from 'node:fs';
import { DatabaseSync } from '@photostructure/sqlite';
import type { App } from '../../common';
import { Database } from '../database/database';
import { DATABASE } from './archive';

/** Copies a database as it was at one moment, whatever an agent is writing to it. */
export function copySqlite(path: string, copy: string): void {
  const source = new DatabaseSync(path, { readOnly: true, timeout: 5000 });
  try {
    source.prepare('vacuum into ?').run(copy);
  } finally {
    source.close();
  }
}

export function appsIn(path: string): App[] {
  const db = new DatabaseSync(path);
  try {
    const rows = db
      .prepare(`select doc from entities where kind = 'app' and doc is not null`)
      .all();
    return (rows as { doc: string }[]).map(({ doc }) => JSON.parse(doc) as App);
  } finally {
    db.close();
  }
}

/** Also migrates it, which fails for one that a newer hotfn wrote. */
export async function checkDatabase(path: string): Promise<void> {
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
