import type { Trigger } from '../../common';

interface Node {
  readonly children: Map<string, Node>;
  parameter?: Node;
  wildcard?: Trigger;
  trigger?: Trigger;
}

/** Triggers by the segments of their paths. At each segment a literal beats `:name`, which beats `*`. */
export class PathTree {
  readonly #root: Node = { children: new Map() };

  add(segments: string[], trigger: Trigger): void {
    let node = this.#root;
    for (const segment of segments) {
      if (segment === '*') {
        node.wildcard = trigger;
        return;
      }
      const isParameter = segment.startsWith(':');
      const next = (isParameter ? node.parameter : node.children.get(segment)) ?? {
        children: new Map(),
      };
      if (isParameter) node.parameter = next;
      else node.children.set(segment, next);
      node = next;
    }
    node.trigger = trigger;
  }

  find(segments: string[]): Trigger | undefined {
    return descend(this.#root, segments, 0);
  }
}

/** Visits each node at most once. */
function descend(node: Node | undefined, segments: string[], at: number): Trigger | undefined {
  const segment = segments[at];
  if (!node || segment === undefined) return node?.trigger ?? node?.wildcard;
  return (
    descend(node.children.get(segment), segments, at + 1) ??
    (segment === '' ? undefined : descend(node.parameter, segments, at + 1)) ??
    node.wildcard
  );
}
