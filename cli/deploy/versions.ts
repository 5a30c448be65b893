import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { writeVersion } from '../project/bump';
import type { FuncFile } from '../project/func-file';

/**
 * The versions that a deploy has raised in func.yml files. Each is written before its build, whose
 * commands and image may read it, and is taken back unless the function is deployed.
 */
export class RaisedVersions {
  readonly #files = new Map<string, { before: Buffer; after: Buffer }>();

  raise(fn: FuncFile): void {
    const { path } = fn.yaml;
    if (!fn.version || this.#files.has(path)) return;
    const before = readFileSync(path);
    writeVersion(fn, fn.version);
    this.#files.set(path, { before, after: readFileSync(path) });
  }

  keep({ yaml }: FuncFile): void {
    this.#files.delete(yaml.path);
  }

  /** A file that has been edited or removed since is left as it is now. */
  takeBack(): void {
    for (const [path, { before, after }] of this.#files) {
      if (existsSync(path) && readFileSync(path).equals(after)) writeFileSync(path, before);
    }
    this.#files.clear();
  }
}
