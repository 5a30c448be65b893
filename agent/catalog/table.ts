/** Rows by a parent's id and a name that is unique under it. */
export class Index<Row> {
  readonly #parents = new Map<string, Map<string, Row>>();
  readonly #keyOf: (row: Row) => [parent: string, name: string];

  constructor(keyOf: (row: Row) => [parent: string, name: string]) {
    this.#keyOf = keyOf;
  }

  find(parent: string, name: string): Row | undefined {
    return this.#parents.get(parent)?.get(name);
  }

  get isEmpty(): boolean {
    return this.#parents.size === 0;
  }

  has(parent: string): boolean {
    return this.#parents.has(parent);
  }

  within(parent: string): Row[] {
    return [...(this.#parents.get(parent)?.values() ?? [])];
  }

  add(row: Row): void {
    const [parent, name] = this.#keyOf(row);
    const children = this.#parents.get(parent) ?? new Map<string, Row>();
    this.#parents.set(parent, children.set(name, row));
  }

  remove(row: Row): void {
    const [parent, name] = this.#keyOf(row);
    const children = this.#parents.get(parent);
    // Changes come in any order, so the name may already belong to a successor.
    if (children?.get(name) === row) children.delete(name);
    if (children?.size === 0) this.#parents.delete(parent);
  }
}

/** An index that also finds its rows by id, and keeps further indexes in step. */
export class Table<Row extends { id: string }> extends Index<Row> {
  readonly #rows = new Map<string, Row>();
  readonly #indexes: Index<Row>[];

  constructor(keyOf: (row: Row) => [parent: string, name: string], ...others: Index<Row>[]) {
    super(keyOf);
    this.#indexes = [this, ...others];
  }

  get(id: string): Row | undefined {
    return this.#rows.get(id);
  }

  all(): Iterable<Row> {
    return this.#rows.values();
  }

  /** Replaces or removes a row, and returns the one that was there. */
  set(id: string, row: Row | undefined): Row | undefined {
    const old = this.#rows.get(id);
    for (const index of this.#indexes) {
      if (old) index.remove(old);
      if (row) index.add(row);
    }
    if (row) this.#rows.set(id, row);
    else this.#rows.delete(id);
    return old;
  }
}
