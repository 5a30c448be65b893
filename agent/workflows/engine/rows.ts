import { createHash } from 'node:crypto';
import type { ValueRow } from '../store/run-rows';
import type { RunState, ValueEntry } from './state';

interface RowChanges {
  addedRows: ValueRow[];
  droppedRows: string[];
}

type RowEntry = Extract<ValueEntry, { row: string }>;

function rowEntries({ values }: RunState): RowEntry[] {
  return Object.values(values).filter((entry) => 'row' in entry);
}

/**
 * Has a run store each large value once. Equal values share a row, and the run's input has none, since
 * its call's record holds it.
 */
export function shareRows(state: RunState, { addedRows, droppedRows }: RowChanges): RowChanges {
  const entries = rowEntries(state);
  const byRow = new Map(entries.map((entry) => [entry.row, entry]));
  const byDigest = new Map(entries.map(({ digest, row }) => [digest, row]));
  const distinct = addedRows.filter(({ id, json }) => {
    const entry = byRow.get(id) as RowEntry;
    entry.digest = createHash('sha256').update(json).digest('base64url').slice(0, 22);
    entry.row = byDigest.get(entry.digest) ?? id;
    byDigest.set(entry.digest, entry.row);
    return entry.row === id && id !== state.inputRow;
  });
  return { addedRows: distinct, droppedRows: droppedRows.filter((row) => !byRow.has(row)) };
}

/** The size of the rows that a run has stored, and whether any value lacks a row of its own. */
export function measureRows(state: RunState): { bytes: number; isShared: boolean } {
  const entries = rowEntries(state);
  const sizes = new Map(entries.map(({ row, bytes }) => [row, bytes]));
  if (state.inputRow) sizes.delete(state.inputRow);
  const bytes = [...sizes.values()].reduce((sum, size) => sum + size, 0);
  return { bytes, isShared: sizes.size < entries.length };
}
