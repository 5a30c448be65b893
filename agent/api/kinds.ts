import type { CallRecord, KindName, Revision } from '../../common';
import type { FnFields } from '../../common/schemas';

/** What management asks of every kind of function. Each answers only for what is its own. */
export interface ManagedKind {
  /** Refuses the fields of a function, where that takes more than a catalog's rule may do. */
  check?(fields: FnFields): Promise<void>;
  /** Stops a call that has left the queue unfinished. Says whether it was one that it could. */
  cancel?(record: CallRecord): Promise<boolean>;
  /** Has a call that has failed go on from where it stopped. Says whether it was one that could. */
  resume?(record: CallRecord): Promise<boolean>;
  /** The revisions that an app's unfinished runs are on, each with one of those runs. */
  revisionsInUse?(appId: string): Promise<{ runId: string; revision: Revision }[]>;
}

export type ManagedKinds = Record<KindName, ManagedKind>;

export async function checkFields(kinds: ManagedKinds, fields: FnFields): Promise<void> {
  for (const kind of Object.values(kinds)) await kind.check?.(fields);
}
