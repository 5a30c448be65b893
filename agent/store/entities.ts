import { toBuffer } from '../../fdk/src/call';
import type { Change } from '../model/entities';
import { type Database, type Db, inChunks } from './database';

/** Removals are remembered for this many versions. A reader further behind starts afresh. */
const HISTORY = 10_000;

export interface Delta {
  version: number;
  changes: Change[];
  /** The changes are the whole catalog, and replace what the reader has. */
  complete: boolean;
}

export interface Commit {
  changes: Change[];
  addCode?: { fn_id: string; hash: string; code: string };
  dropCode?: { fn_id: string; hash: string }[];
}

/** The catalog on disk: documents, each stamped with the version that last changed it. */
export class EntityStore {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  get shared(): boolean {
    return this.#database.shared;
  }

  since(version: number): Promise<Delta> {
    return this.#database.run((db) => readSince(db, version));
  }

  /**
   * Holds the catalog's lock while `decide` sees all that others have changed since `known`, and
   * writes what it returns. Resolves with the new version.
   */
  commit(known: number, decide: (missed: Delta) => Commit): Promise<number> {
    return this.#database.transaction(async (db) => {
      const { version } = await db
        .updateTable('catalog_version')
        .set((row) => ({ version: row('version', '+', 1) }))
        .returning('version')
        .executeTakeFirstOrThrow();
      const upToDate = { version: known, changes: [], complete: false };
      await write(
        db,
        version,
        decide(version === known + 1 ? upToDate : await readSince(db, known)),
      );
      return version;
    });
  }

  /** `undefined` if there is none, or it is longer than `maxBytes`. */
  async code(fnId: string, hash: string, maxBytes = 2 ** 31 - 1): Promise<string | undefined> {
    const row = await this.#database.run((db) =>
      db
        .selectFrom('source_code')
        .select('code')
        .where('fn_id', '=', fnId)
        .where('hash', '=', hash)
        .where(({ fn }) => fn<number>('length', ['code']), '<=', maxBytes)
        .executeTakeFirst(),
    );
    return row && toBuffer(row.code).toString();
  }
}

async function readSince(db: Db, known: number): Promise<Delta> {
  const rows = await db.selectFrom('entities').selectAll().where('version', '>', known).execute();
  const version = rows.reduce((newest, row) => Math.max(newest, row.version), known);
  if (known > 0 && version - known > HISTORY) return readSince(db, 0);
  const changes = rows.map(
    ({ kind, id, doc }) =>
      ({ kind, id, doc: doc ? (JSON.parse(doc) as unknown) : undefined }) as Change,
  );
  return { version, changes, complete: known === 0 };
}

async function write(db: Db, version: number, commit: Commit): Promise<void> {
  const { changes, addCode, dropCode = [] } = commit;
  for (const chunk of inChunks(changes)) {
    await db
      .insertInto('entities')
      .values(
        chunk.map(({ kind, id, doc }) => ({
          kind,
          id,
          version,
          doc: doc ? JSON.stringify(doc) : null,
        })),
      )
      .onConflict((conflict) =>
        conflict.columns(['kind', 'id']).doUpdateSet((row) => ({
          version,
          doc: row.ref('excluded.doc'),
        })),
      )
      .execute();
    const gone = chunk.filter(({ kind, doc }) => kind === 'trigger' && !doc).map(({ id }) => id);
    if (gone.length > 0)
      await db.deleteFrom('schedule_ticks').where('trigger_id', 'in', gone).execute();
  }
  if (changes.some(({ doc }) => !doc)) {
    await db
      .deleteFrom('entities')
      .where('doc', 'is', null)
      .where('version', '<=', version - HISTORY)
      .execute();
  }
  for (const { fn_id, hash } of dropCode) {
    await db
      .deleteFrom('source_code')
      .where('fn_id', '=', fn_id)
      .where('hash', '=', hash)
      .execute();
  }
  if (addCode) {
    await db
      .insertInto('source_code')
      .values({ ...addCode, code: Buffer.from(addCode.code) })
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
}
