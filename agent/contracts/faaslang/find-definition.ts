import { type Definition, NOT_FOUND } from '../../../common';

const indexes = new WeakMap<Definition[], Map<string, Definition>>();

/** The function of that name, or else the nearest `__notfound__`. */
export function findDefinition(definitions: Definition[], alias: string): Definition | undefined {
  let index = indexes.get(definitions);
  if (!index) indexes.set(definitions, (index = new Map(definitions.map((d) => [d.name, d]))));
  const exact = alias.endsWith(NOT_FOUND) ? undefined : index.get(alias);
  if (exact) return exact;

  let nearest: Definition | undefined;
  for (const definition of definitions) {
    if (!definition.name.endsWith(NOT_FOUND)) continue;
    const folder = definition.name.slice(0, -NOT_FOUND.length);
    const covers = folder === '' || alias === folder || alias.startsWith(`${folder}/`);
    if (covers && definition.name.length > (nearest?.name.length ?? 0)) nearest = definition;
  }
  return nearest;
}
