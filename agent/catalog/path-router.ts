import { decode, type Trigger } from '../../common';

export interface Match {
  trigger: Trigger;
  /** The path's parameters as a query string, if its source has any. */
  params?: string;
}

interface Node {
  readonly children: Map<string, Node>;
  parameter?: Node;
  wildcard?: Trigger;
  trigger?: Trigger;
}

/** Finds an app's trigger for a path. At each segment a literal beats `:name`, which beats `*`. */
export class PathRouter {
  readonly #exact = new Map<string, Match>();
  readonly #root: Node = { children: new Map() };

  constructor(triggers: Trigger[]) {
    for (const trigger of triggers) if (trigger.type === 'http') this.#add(trigger);
  }

  /** `path` is as the client sent it. An escaped slash stays inside its segment. */
  match(path: string): Match | undefined {
    const exact = this.#exact.get(path);
    if (exact) return exact;
    const segments = path.split('/').map(decode);
    const literal = this.#exact.get(segments.map((one) => one.replaceAll('/', '%2F')).join('/'));
    if (literal) return literal;
    const trigger = descend(this.#root, segments, 0);
    if (!trigger) return undefined;
    const params = new URLSearchParams();
    trigger.source.split('/').forEach((segment, at) => {
      if (segment === '*') params.set('*', segments.slice(at).join('/'));
      else if (segment.startsWith(':')) params.set(segment.slice(1), segments[at] ?? '');
    });
    return { trigger, params: params.toString() };
  }

  #add(trigger: Trigger): void {
    if (!/\/:|\/\*$/.test(trigger.source)) {
      this.#exact.set(trigger.source, { trigger });
      return;
    }
    let node = this.#root;
    for (const segment of trigger.source.split('/')) {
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
