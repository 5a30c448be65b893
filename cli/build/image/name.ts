import { CliError } from '../../errors';
import { FIRST_VERSION } from '../../project/bump';
import type { FuncFile } from '../../project/func-file';
import { IMAGE_NAME } from '../../project/func-schema';

/** `[registry/]name:version`, as `fn` has it, with the name made fit for Docker. */
export function imageName(fn: FuncFile, registry?: string): string {
  const owner =
    fn.repository.slice(0, -fn.name.length) || (registry ? registry.replace(/\/*$/, '/') : '');
  const name = fn.name
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, (gap) => (/^(\.|__?|-+)$/.test(gap) ? gap : '-'))
    .replace(/^[._-]+|[._-]+$/g, '');
  const image = `${owner}${name || 'function'}:${fn.version ?? FIRST_VERSION}`;
  if (IMAGE_NAME.test(image) && !image.includes('//')) return image;
  throw new CliError(`"${image}" is not an image's name. A registry looks like ghcr.io/you.`);
}

export const hasRegistry = (image: string): boolean => image.includes('/');

export function requireRegistry(image: string): void {
  if (hasRegistry(image)) return;
  throw new CliError(`there is no registry to push ${image} to. Set FN_REGISTRY or --registry.`);
}
