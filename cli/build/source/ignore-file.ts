import { join, posix } from 'node:path';
import dockerignore from '@balena/dockerignore';
import picomatch from 'picomatch';
import { readIfPresent } from '../../project/text-file';

/** A folder's .dockerignore, which may be absent. Paths are relative to the folder. */
export class IgnoreFile {
  readonly ignores: (path: string) => boolean;
  /** Whether a line that starts with `!` names this very path. */
  readonly keeps: (path: string) => boolean;
  readonly #exceptions: string[];

  constructor(dir: string) {
    const text = readIfPresent(join(dir, '.dockerignore'));
    const rules = dockerignore({ ignorecase: false }).add(text);
    this.#exceptions = [...text.matchAll(/^\s*!(.+)$/gm)]
      .map(([, pattern = '']) => posix.normalize(pattern.trim()).replace(/^\/|\/$/g, ''))
      .filter(Boolean);
    this.ignores = text === '' ? () => false : (path) => rules.ignores(path);
    this.keeps = picomatch(this.#exceptions);
  }

  /** Whether it ignores a path and all that may be in it. */
  ignoresAll(path: string): boolean {
    const mayBeInside = (pattern: string): boolean => {
      const { base, isGlob } = picomatch.scan(pattern);
      return base.startsWith(`${path}/`) || (isGlob && `${path}/`.startsWith(base));
    };
    return this.ignores(path) && !this.#exceptions.some(mayBeInside);
  }
}
