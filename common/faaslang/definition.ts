import type { Definition } from './definition-schema';

export type { Definition, Parameter } from './definition-schema';

/** Ends the name of the function that serves a folder's unmatched paths. */
export const NOT_FOUND = ':notfound';

/** The function's file, from the service's folder. */
export function pathnameOf({ name, pathname }: Pick<Definition, 'name' | 'pathname'>): string {
  if (pathname) return pathname;
  const path = name.endsWith(NOT_FOUND)
    ? `${name.slice(0, -NOT_FOUND.length)}/__notfound__`
    : name || '__main__';
  return `functions/${path.replace(/^\//, '')}.js`;
}
