import { posix } from 'node:path';
import { formatSize, HotfnError } from '../../common';
import { BUILD_LIMITS, type ListedFile } from './protocol';

const NAME_BYTES = 32 * 2 ** 20;

/**
 * The files of a folder that another machine describes. It accepts only what stays inside that
 * folder when it is unpacked: no path has `..`, none is listed twice, and none leads through a link.
 */
export class Listing {
  readonly files = new Map<string, ListedFile>();
  #bytes = 0;
  #nameBytes = 0;

  add(file: ListedFile): void {
    const { path } = file;
    const refuse = (problem: string): never => {
      throw new HotfnError('invalid', `the path ${JSON.stringify(path)} ${problem}`);
    };
    if (path.includes('\0') || path.split('/').some((name) => /^\.{0,2}$/.test(name)))
      refuse('is not a plain path inside the folder');
    if (this.files.has(path)) refuse('is listed twice');
    const parent = posix.dirname(path);
    if (parent !== '.' && !('folder' in (this.files.get(parent) ?? {})))
      refuse('is not in a listed folder');

    this.files.set(path, file);
    this.#bytes += 'size' in file ? file.size : 0;
    this.#nameBytes += path.length + ('link' in file ? file.link.length : 0);
    const { bytes, files } = BUILD_LIMITS;
    if (this.#bytes > bytes || this.files.size > files || this.#nameBytes > NAME_BYTES) {
      const most = `${formatSize(bytes)} in ${files} files`;
      throw new HotfnError('too_large', `a remote build takes at most ${most}`);
    }
  }
}
