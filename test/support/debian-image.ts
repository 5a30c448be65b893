import { cpSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { writeFolder } from './deploy-folder';
import { docker, output } from './processes';

/** Copies files and folders of this machine under `root`, and the libraries that `programs` among them load. */
export async function copyFromDebian(root: string, paths: string[], programs: string[]) {
  const libraries = (await output('ldd', programs)).match(/\/\S+(?= \(0x)/g);
  for (const path of [...paths, ...programs, ...libraries]) {
    cpSync(realpathSync(path), join(root, path), { recursive: true, dereference: true });
  }
}

/** Builds a stand-in for an official image from Debian's packages, since no registry is at hand. */
export async function buildDebianImage(
  tag: string,
  paths: string[],
  programs: string[],
  lines: string[] = [],
) {
  const folder = writeFolder({
    Dockerfile: ['FROM hotfn/python', 'COPY root/ /', ...lines].join('\n'),
  });
  await copyFromDebian(join(folder, 'root'), paths, programs);
  await docker('build', '--quiet', '--tag', tag, folder);
  return tag;
}
