import {
  type Change,
  fieldsOfSpec,
  newId,
  readSpec,
  type SpecFields,
  toBuffer,
} from '../../common';
import { type Database, type Db, inChunks } from '../database/database';

/** Removals are remembered for this many versions. A reader further behind starts afresh. */
const HISTORY = 10_000;

/** A point in the catalog's history. A database that is restored uses its versions again. */
export interface Position {
  version: number;
  /** Null for a version that was committed before commits had ids. */
  commitId: string | null;
}

export const BEGINNING: Position = { version: 0, commitId: null };

export interface Delta {
  position: Position;
  changes: Change[];
  /** The changes are the whole catalog, and replace what the reader has. */
  complete: boolean;
}

export interface Commit {
  changes: Change[];
  addCode?: { fn_id: string; hash: string; code: Buffer };
  dropCode?: { fn_id: string; hash: string }[];
  /** Further writes, which are committed with the change or not at all. */
  alongside?: ((db: Db) => Promise<void>)[];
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

  since(known: Position): Promise<Delta> {
    return this.#database.run((db) => readSince(db, known));
  }

  /**
   * Holds the catalog's lock while `decide` sees all that others have changed since `known`, and
   * writes what it returns. Resolves with the new position.
   */
  commit(known: Position, decide: (missed: Delta) => Commit): Promise<Position> {
    return this.#database.transaction(async (db) => {
      await db
        .selectFrom('catalog_version')
        .select('version')
        .$if(this.shared, (query) => query.forUpdate())
        .execute();
      const missed = await readSince(db, known);
      const version = missed.position.version + 1;
      const commitId = newId();
      const commit = decide(missed);
      await write(db, version, commit);
      for (const writeMore of commit.alongside ?? []) await writeMore(db);
      await db.updateTable('catalog_version').set({ version }).execute();
      await db.insertInto('catalog_commits').values({ version, id: commitId }).execute();
      await db
        .deleteFrom('catalog_commits')
        .where('version', '<', version - HISTORY)
        .execute();
      return { version, commitId };
    });
  }

  /** `undefined` if there is none, or it is longer than `maxBytes`. */
  async code(fnId: string, hash: string, maxBytes = 2 ** 31 - 1): Promise<Buffer | undefined> {
    const row = await this.#database.run((db) =>
      db
        .selectFrom('source_code')
        .select('code')
        .where('fn_id', '=', fnId)
        .where('hash', '=', hash)
        .where(({ fn }) => fn<number>('length', ['code']), '<=', maxBytes)
        .executeTakeFirst(),
    );
    return row && toBuffer(row.code);
  }
}

/** A revision's spec gets its `kind` as it is read, and is stored without. */
export function readEntity(json: string): object {
  const doc = JSON.parse(json) as { spec?: SpecFields };
  return doc.spec ? { ...doc, spec: readSpec(doc.spec) } : doc;
}

export function writeEntity(doc: NonNullable<Change['doc']>): string {
  return JSON.stringify('spec' in doc ? { ...doc, spec: fieldsOfSpec(doc.spec) } : doc);
}

/** The rows may be newer than the position. They are then read again, which does no harm. */
async function readSince(db: Db, known: Position): Promise<Delta> {
  const { knownId, ...position } = await db
    .selectFrom('catalog_version')
    .leftJoin('catalog_commits as newest', 'newest.version', 'catalog_version.version')
    .leftJoin('catalog_commits as known', (join) => join.on('known.version', '=', known.version))
    .select(['catalog_version.version', 'newest.id as commitId', 'known.id as knownId'])
    .executeTakeFirstOrThrow();
  const behind = position.version - known.version;
  // After a restore or a failover, what the reader knows may never have happened.
  const isSameHistory = behind >= 0 && knownId === known.commitId;
  if (isSameHistory && behind === 0) return { position, changes: [], complete: false };

  const after = isSameHistory && behind <= HISTORY ? known.version : 0;
  const rows = await db.selectFrom('entities').selectAll().where('version', '>', after).execute();
  const changes = rows.map(
    ({ kind, id, doc }) => ({ kind, id, doc: doc ? readEntity(doc) : undefined }) as Change,
  );
  return { position, changes, complete: after === 0 };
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
          doc: doc ? writeEntity(doc) : null,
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
      .values(addCode)
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
}
