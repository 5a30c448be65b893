import { type App, type Author, type Change, type Entities, newId } from '../../common';
import type { Commit } from './store';
import type { View } from './view';

/** The largest values that this agent accepts for a function. */
export interface FunctionLimits {
  memory: number;
  timeout: number;
  idle_timeout: number;
}

/** Gives the id for a new entity. The same label gives the same id, so a rule can be given a dry run. */
export type IdGenerator = (label: string) => string;

export function idGenerator(): IdGenerator {
  const ids = new Map<string, string>();
  return (label) => ids.get(label) ?? (ids.set(label, newId()).get(label) as string);
}

/** The changes that a rule makes. The view does not show them until they are committed. */
export class Draft {
  readonly now: string;
  readonly #changes = new Map<string, Change>();
  /** Absent when the agent itself makes the change. */
  author: Author | undefined;
  addCode: Commit['addCode'];
  readonly dropCode: NonNullable<Commit['dropCode']> = [];
  readonly view: View;
  readonly limits: FunctionLimits;
  readonly idFor: IdGenerator;

  constructor(view: View, limits: FunctionLimits, now: number, idFor = idGenerator()) {
    this.now = new Date(now).toISOString();
    this.view = view;
    this.limits = limits;
    this.idFor = idFor;
  }

  get changes(): Change[] {
    return [...this.#changes.values()];
  }

  /** The time that is this many seconds from now. */
  after(seconds: number): string {
    return new Date(Date.parse(this.now) + seconds * 1000).toISOString();
  }

  /** The app that a change is made in. Either may be new in this draft, or be removed by it. */
  appOf({ kind, id }: Pick<Change, 'kind' | 'id'>): App | undefined {
    const entity = this.#changes.get(id)?.doc ?? this.view[`${kind}s`].get(id);
    if (!entity || kind === 'app') return entity as App | undefined;
    if ('app_id' in entity) return this.appOf({ kind: 'app', id: entity.app_id });
    return 'fn_id' in entity ? this.appOf({ kind: 'fn', id: entity.fn_id }) : undefined;
  }

  /** The fields with which every entity begins. */
  fresh(label: string): { id: string; created_at: string; updated_at: string } {
    return { id: this.idFor(label), created_at: this.now, updated_at: this.now };
  }

  put<Kind extends keyof Entities>(kind: Kind, entity: Entities[Kind]): Entities[Kind] {
    const doc = { ...entity, updated_at: this.now };
    this.#changes.set(doc.id, { kind, id: doc.id, doc } as Change);
    return doc;
  }

  remove(kind: keyof Entities, { id }: { id: string }): void {
    this.#changes.set(id, { kind, id });
  }

  /** A stored entity as the draft has left it. */
  latest<Entity extends Entities[keyof Entities]>(stored: Entity): Entity {
    return (this.#changes.get(stored.id)?.doc as Entity | undefined) ?? stored;
  }

  /** Another draft, on which a rule can be tried out. */
  scratch(): Draft {
    return new Draft(this.view, this.limits, Date.parse(this.now), this.idFor);
  }

  /** Whether the draft has replaced or removed this stored entity. */
  touches({ id }: { id: string }): boolean {
    return this.#changes.has(id);
  }
}
