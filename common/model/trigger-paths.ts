/** Why `path` cannot be an HTTP trigger's source, if it cannot. */
export function pathProblem(path: string): string | undefined {
  if (!path.startsWith('/')) return 'must start with /';
  if (/[\p{Cc}?#]/u.test(path)) return 'must not hold ?, # or a control character';
  const segments = path.split('/');
  if (segments.slice(0, -1).includes('*')) return 'may have * only as its last segment';
  const names = segments.filter((segment) => segment.startsWith(':'));
  if (names.some((name) => !/^:[A-Za-z_]\w*$/.test(name))) {
    return 'has a parameter whose name is not made of letters, digits and _';
  }
  return new Set(names).size < names.length ? 'names a parameter twice' : undefined;
}

/** Equal for two HTTP triggers of one app or domain that take the same requests. */
export function requestShape({ source, methods }: { source: string; methods?: string[] }): string {
  return methods ? `${pathShape(source)}?${methods.toSorted().join()}` : pathShape(source);
}

/** Equal for two patterns that match the same paths. */
export function pathShape(path: string): string {
  return path.replace(/\/:[^/]+/g, '/:');
}
