import { formatSize, KB, MB, newId, type Redactor } from '../../../common';
import { WORKFLOW_LIMITS } from '../../../common/workflows';
import type { ValueRow } from '../store/run-rows';
import { Fault } from './fault';
import { type Preview, type RunState, type ValueEntry, type ValueId, valuesOf } from './state';

const INLINE_BYTES = 1 * KB;
const CACHE_BYTES = 32 * MB;
/** When one row is missing, others are asked for with it, up to this size. */
const PREFETCH_BYTES = 16 * MB;

/** This thread's recently used rows, the oldest first. A row never changes. */
const cache = new Map<string, { value: unknown; bytes: number }>();
let cachedBytes = 0;

function remember(row: string, value: unknown, bytes: number): void {
  forget(row);
  cache.set(row, { value, bytes });
  cachedBytes += bytes;
  for (const oldest of cache.keys()) {
    if (cachedBytes <= CACHE_BYTES) break;
    forget(oldest);
  }
}

function forget(row: string): void {
  cachedBytes -= cache.get(row)?.bytes ?? 0;
  cache.delete(row);
}

/** The turn needs these rows from the store. */
export class MissingRows extends Error {
  readonly rows: string[];

  constructor(rows: string[]) {
    super('rows are missing');
    this.rows = rows;
  }
}

export function tooLarge(what: string): Fault {
  const limit = formatSize(WORKFLOW_LIMITS.valueBytes);
  return Fault.of('runtime', `${what} is over the limit of ${limit}`);
}

/** A run's values during one turn. Frames share them by id, and large ones are read only if needed. */
export class Values {
  /** The size of what this turn has made. */
  madeBytes = 0;
  readonly #state: RunState;
  readonly #redact: Redactor;
  readonly #given: Map<string, Buffer>;
  readonly #parsed = new Map<ValueId, unknown>();
  readonly #added = new Map<string, string>();

  constructor(state: RunState, rows: ValueRow[], redact: Redactor) {
    this.#state = state;
    this.#redact = redact;
    this.#given = new Map(rows.map(({ id, json }) => [id, json]));
  }

  /** The JSON of a value that is to be kept or sent, counted against the run's limits. */
  encode(value: unknown, maxBytes = WORKFLOW_LIMITS.valueBytes): string {
    const json = JSON.stringify(value) ?? 'null';
    const bytes = Buffer.byteLength(json);
    if (bytes > maxBytes) throw tooLarge('a value');
    this.madeBytes += bytes;
    if ((this.#state.bytes += bytes) <= WORKFLOW_LIMITS.runBytes) return json;
    const limit = formatSize(WORKFLOW_LIMITS.runBytes);
    throw Fault.overLimit(`the run has made more than the limit of ${limit} of values`);
  }

  put(value: unknown, json = this.encode(value)): ValueId {
    const bytes = Buffer.byteLength(json);
    return this.#add(value, bytes <= INLINE_BYTES ? { json } : this.#row(value, json, true));
  }

  /** For values that were each within the limit, and that nobody is shown. */
  putChunk(values: unknown[]): ValueId {
    return this.#add(values, this.#row(values, this.encode(values, Infinity), false));
  }

  get(id: ValueId): unknown {
    if (!this.#parsed.has(id)) this.#parsed.set(id, this.#read(this.#entry(id)));
    return this.#parsed.get(id);
  }

  sizeOf(id: ValueId): number {
    const entry = this.#entry(id);
    return 'json' in entry ? entry.json.length : entry.bytes;
  }

  preview(id: ValueId): Preview {
    const entry = this.#entry(id);
    if ('json' in entry) return { json: this.#redact(entry.json) };
    return { json: entry.preview, bytes: entry.bytes, call_id: entry.callId };
  }

  /** Notes that a call's record has this value, so that a preview of it can lead there. */
  noteCall(id: ValueId, callId: string): void {
    const entry = this.#entry(id);
    if ('row' in entry) entry.callId = callId;
  }

  /** Drops what no frame refers to, and says which rows to write and to delete. */
  sweep(): { addedRows: ValueRow[]; droppedRows: string[] } {
    const { frames, context, values } = this.#state;
    const live = new Set([context, ...frames.flatMap(valuesOf)]);
    const droppedRows: string[] = [];
    for (const [id, entry] of Object.entries(values)) {
      if (live.has(Number(id))) continue;
      delete values[Number(id)];
      if ('json' in entry) continue;
      forget(entry.row);
      if (!this.#added.delete(entry.row)) droppedRows.push(entry.row);
    }
    const addedRows = [...this.#added].map(([id, json]) => ({ id, json: Buffer.from(json) }));
    return { addedRows, droppedRows };
  }

  #entry(id: ValueId): ValueEntry {
    return this.#state.values[id] as ValueEntry;
  }

  #add(value: unknown, entry: ValueEntry): ValueId {
    const id = ++this.#state.lastValue;
    this.#state.values[id] = entry;
    this.#parsed.set(id, value);
    return id;
  }

  #row(value: unknown, json: string, isShown: boolean): ValueEntry {
    const row = newId();
    const bytes = Buffer.byteLength(json);
    this.#added.set(row, json);
    remember(row, value, bytes);
    return { row, bytes, preview: isShown ? this.#redact(json).slice(0, INLINE_BYTES) : '' };
  }

  #read(entry: ValueEntry): unknown {
    if ('json' in entry) return JSON.parse(entry.json);
    const cached = cache.get(entry.row);
    const given = this.#given.get(entry.row);
    if (!cached && !given) throw new MissingRows(this.#missingWith(entry.row));
    const value: unknown = cached ? cached.value : JSON.parse(String(given));
    remember(entry.row, value, entry.bytes);
    return value;
  }

  #missingWith(needed: string): string[] {
    const rows = new Set([needed]);
    let bytes = 0;
    for (const entry of Object.values(this.#state.values)) {
      if ('json' in entry || cache.has(entry.row)) continue;
      if (this.#given.has(entry.row) || this.#added.has(entry.row)) continue;
      if ((bytes += entry.bytes) <= PREFETCH_BYTES) rows.add(entry.row);
    }
    return [...rows];
  }
}
