import { AGENT_NAME, type Author, type Fn, type HistoryEntry } from '../../common';
import type { Catalog } from '../catalog/catalog';
import type { Draft } from '../catalog/draft';
import type { Db } from '../database/database';
import type { Clock } from '../system/clock';
import { describeCommand } from './commands';
import { describeChanges, type Fact } from './facts';
import { addEntries, type AppEntry, type HistoryStore, removeHistories } from './store';

const MOST_FACTS = 20;

/**
 * Each app's history. An entry is worked out from what a change of the catalog does, and is stored
 * in that change's transaction. So no route has to remember to write one, and none can be lost.
 */
export class History {
  readonly list: HistoryStore['list'];
  readonly #catalog: Catalog;
  readonly #store: HistoryStore;
  readonly #clock: Clock;

  constructor(catalog: Catalog, store: HistoryStore, clock: Clock) {
    this.#catalog = catalog;
    this.#store = store;
    this.#clock = clock;
    this.list = (appId, filter) => store.list(appId, filter);
    catalog.onCommit(record);
  }

  /** Records a command, which changes nothing in the catalog. Start it only once this has resolved. */
  addCommand(author: Author, fn: Fn, action: 'run' | 'exec', command: string[]): Promise<void> {
    const where = action === 'run' ? 'a new container' : 'a running container';
    const text = `Ran in ${where}: ${describeCommand(this.#catalog.view, fn, command)}`;
    const time = new Date(this.#clock.now()).toISOString();
    const entry = { time, ...signature(author), action, function: fn.name, text };
    return this.#store.add([{ appId: fn.app_id, entry }]);
  }
}

function record(draft: Draft): (db: Db) => Promise<void> {
  const deleted = draft.changes
    .filter(({ kind, doc }) => kind === 'app' && !doc)
    .map(({ id }) => id);
  const entries = entriesOf(draft).filter(({ appId }) => !deleted.includes(appId));
  return async (db) => {
    await addEntries(db, entries);
    await removeHistories(db, deleted);
  };
}

/** One entry for each app, and each function, that the draft changes. */
function entriesOf(draft: Draft): AppEntry[] {
  const groups = new Map<string, [Fact, ...Fact[]]>();
  for (const fact of describeChanges(draft)) {
    const key = `${fact.appId} ${fact.fnName ?? ''}`;
    if (!groups.get(key)?.push(fact)) groups.set(key, [fact]);
  }
  return [...groups.values()].map((all) => {
    // A secret that is set with something else is only a part of that.
    const facts = all.sort((a, b) => Number(a.action === 'secret') - Number(b.action === 'secret'));
    const [{ appId, fnName, action, revision }] = facts;
    const rest = facts.length > MOST_FACTS ? [`and ${facts.length - MOST_FACTS} more`] : [];
    const text = [...facts.slice(0, MOST_FACTS).map((fact) => fact.text), ...rest].join('; ');
    const entry: HistoryEntry = {
      time: draft.now,
      ...signature(draft.author),
      action,
      function: fnName,
      revision: revision?.number,
      text: text.charAt(0).toUpperCase() + text.slice(1),
      git: revision?.git ?? draft.author?.git,
    };
    return { appId, entry };
  });
}

function signature(author: Author | undefined): Pick<HistoryEntry, 'author' | 'token_id'> {
  return { author: author?.name ?? AGENT_NAME, token_id: author?.token?.id };
}
