import {
  type Document,
  type ErrorCode,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  parseDocument,
  type YAMLError,
} from 'yaml';
import { messageOf } from '../../common';
import { CliError } from '../errors';
import { readTextFile, type TextFile } from './text-file';

export type KeyPath = readonly PropertyKey[];

const PLAIN_MESSAGES: Partial<Record<ErrorCode, string>> = {
  BLOCK_AS_IMPLICIT_KEY:
    'check the indentation here and below, and put text that holds ": " in quotes',
  MULTILINE_IMPLICIT_KEY: 'expected "key: value", with an ordinary space after the colon',
  MULTIPLE_DOCS: 'only one document is allowed',
};

/** A YAML or JSON file that can say on which line a key stands. */
export class YamlFile {
  readonly file: TextFile;
  readonly document: Document.Parsed;
  /** The values as YAML types them. */
  readonly typed: unknown;
  /** The same tree with each scalar as it was written, in which `1.10` is not 1.1, nor `007` 7. */
  readonly written: unknown;
  /** Has the offsets of the file's own text. */
  readonly #text: string;
  readonly path: string;
  /** The latest is first. */
  readonly #origins: [used: KeyPath, written: KeyPath][] = [];

  constructor(path: string) {
    this.path = path;
    this.file = readTextFile(path);
    this.#text = this.file.text.replace(/\r(?!\n)/g, '\n');
    const options = { merge: true, prettyErrors: false, logLevel: 'error' } as const;
    this.document = parseDocument(this.#text, options);
    const [error] = this.document.errors;
    if (error) throw new CliError(`${this.#place(error.pos[0])}: ${this.#explain(error)}`);
    try {
      this.typed = this.document.toJS();
      this.written = parseDocument(this.#text, { ...options, schema: 'failsafe' }).toJS();
      // An alias inside its own anchor makes a cycle, which no later step could survive.
      JSON.stringify(this.typed);
    } catch (cause) {
      throw new CliError(`${path}: ${messageOf(cause).split('\n')[0]}`);
    }
  }

  /** `file:line: key: message`. A key that is absent gets the line of what should hold it. */
  describe(used: KeyPath, message: string): string {
    const keys = this.#originOf(used);
    const key = keys.map((part) => (typeof part === 'number' ? `[${part}]` : `.${String(part)}`));
    const label = key.length === 0 ? '' : `${key.join('').replace(/^\./, '')}: `;
    return `${this.#place(this.#offsetOf(keys))}: ${label}${message}`;
  }

  has(keys: KeyPath): boolean {
    const at = (node: unknown, key: PropertyKey): unknown =>
      Reflect.get(Object(node) as object, key);
    return this.#originOf(keys).reduce(at, this.written) !== undefined;
  }

  /** Says that a key's value was written elsewhere, as under an environment. Messages then point there. */
  noteOrigin(used: KeyPath, written: KeyPath): void {
    this.#origins.unshift([used, written]);
  }

  #originOf(keys: KeyPath): KeyPath {
    const [used, written] = this.#origins.find(([one]) =>
      one.every((key, at) => key === keys[at]),
    ) ?? [[], []];
    return [...written, ...keys.slice(used.length)];
  }

  #explain({ code, message, pos: [offset] }: YAMLError): string {
    const rest = this.#text.slice(offset);
    if (code === 'DUPLICATE_KEY') return `${/^[^:\n]*/.exec(rest)?.[0]}: is given twice`;
    // A cron expression often starts with a sign that YAML keeps for itself.
    if (/^[*@]/.test(rest)) return `text that starts with ${rest[0]} must be in quotes`;
    return PLAIN_MESSAGES[code] ?? message;
  }

  #place(offset: number): string {
    return `${this.path}:${this.#text.slice(0, offset).split('\n').length}`;
  }

  #offsetOf(keys: KeyPath): number {
    let node: unknown = this.document.contents;
    let offset = 0;
    for (const key of keys) {
      if (isAlias(node)) node = node.resolve(this.document);
      const pair = isMap(node)
        ? node.items.find((item) => isScalar(item.key) && item.key.source === key)
        : undefined;
      const start: unknown = isSeq(node) ? node.items[key as number] : pair?.key;
      if (!isNode(start)) break;
      offset = start.range?.[0] ?? offset;
      node = pair ? pair.value : start;
    }
    return offset;
  }
}
