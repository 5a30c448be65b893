import { HotfnError } from '../../common';
import type { View } from '../catalog/view';
import type { RunStore, WorkflowRevision } from './store/runs';

/** What a turn needs to know of a revision, short of interpreting it. */
export interface Document {
  revision: WorkflowRevision;
  json: string;
  /** Every name that it may call, and perhaps some data that only looks like a call. */
  calls: string[];
  mayEmit: boolean;
  /** The selectors of all its `listen` tasks, once an event has needed them. */
  selectors?: string[];
}

const CACHED = 200;

/** The documents of the revisions that runs are on, which the catalog may have dropped since. */
export class Documents {
  readonly #cache = new Map<string, Document>();
  readonly #view: View;
  readonly #store: RunStore;

  constructor(view: View, store: RunStore) {
    this.#view = view;
    this.#store = store;
  }

  async of(revisionId: string): Promise<Document> {
    const cached = this.#cache.get(revisionId);
    if (cached) return cached;
    const revision =
      (this.#view.revisions.get(revisionId) as WorkflowRevision | undefined) ??
      (await this.#store.revision(revisionId));
    if (!revision) throw new HotfnError('not_found', 'Run not found');
    const calls = new Set<string>();
    let mayEmit = false;
    const json = JSON.stringify(revision.spec.workflow, (key, value: unknown) => {
      if (key === 'call' && typeof value === 'string') calls.add(value);
      mayEmit ||= key === 'emit';
      return value;
    });
    const document = { revision, json, calls: [...calls], mayEmit };
    if (this.#cache.size >= CACHED) this.#cache.clear();
    this.#cache.set(revisionId, document);
    return document;
  }
}
