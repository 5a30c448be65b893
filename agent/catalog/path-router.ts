import { decode, type Trigger } from '../../common';
import { PathTree } from './path-tree';

export interface Match {
  trigger: Trigger;
  /** The path's parameters as a query string, if its source has any. */
  params?: string;
  /** How many leading segments of the path are hidden from a web app, which is served below them. */
  mountDepth: number;
  /** Another trigger of the function, whose rate limit applies because this path is a spelling of its own. */
  spellingOf?: Trigger;
}

/** Finds the trigger for a path, among those of one app or one domain. */
export class PathRouter {
  readonly #exact = new Map<string, Match>();
  readonly #patterns = new PathTree();
  readonly #mountDepths = new Map<Trigger, number>();
  /** For each function that has a trigger with a rate limit: its triggers, by their normal spelling. */
  readonly #spellings = new Map<string, PathTree>();

  constructor(triggers: Trigger[]) {
    const byFunction = new Map<string, Trigger[]>();
    for (const trigger of triggers) {
      if (trigger.type !== 'http') continue;
      const siblings = byFunction.get(trigger.fn_id);
      if (siblings) siblings.push(trigger);
      else byFunction.set(trigger.fn_id, [trigger]);
    }
    for (const [fnId, own] of byFunction) this.#addFunction(fnId, own);
  }

  /** `path` is as the client sent it. An escaped slash stays inside its segment. */
  match(path: string): Match | undefined {
    const exact = this.#exact.get(path);
    if (exact) return exact;
    const segments = path.split('/').map(decode);
    const literal = this.#exact.get(segments.map((one) => one.replaceAll('/', '%2F')).join('/'));
    if (literal) return literal;
    const trigger = this.#patterns.find(segments);
    if (!trigger) return undefined;
    const params = new URLSearchParams();
    trigger.source.split('/').forEach((segment, at) => {
      if (segment === '*') params.set('*', segments.slice(at).join('/'));
      else if (segment.startsWith(':')) params.set(segment.slice(1), segments[at] ?? '');
    });
    const mountDepth = this.#mountDepths.get(trigger) ?? 0;
    const spelled = this.#spellings.get(trigger.fn_id)?.find(normalSegments(path, mountDepth));
    const spellingOf = spelled !== trigger && spelled?.rate_limit ? spelled : undefined;
    return { trigger, params: params.toString(), mountDepth, spellingOf };
  }

  #addFunction(fnId: string, triggers: Trigger[]): void {
    const wildcards = triggers.filter(isWildcard).sort((a, b) => depthOf(b) - depthOf(a));
    for (const trigger of triggers) {
      const mountDepth = depthOf(mountOf(trigger, wildcards));
      if (isWildcard(trigger) || trigger.source.includes('/:')) {
        this.#patterns.add(trigger.source.split('/'), trigger);
        this.#mountDepths.set(trigger, mountDepth);
      } else {
        this.#exact.set(trigger.source, { trigger, mountDepth });
      }
    }
    const limited = triggers.filter(({ rate_limit }) => rate_limit);
    if (limited.length === 0) return;
    const spellings = new PathTree();
    // The limited ones are added again, so that they win where two sources differ only in spelling.
    for (const trigger of [...triggers, ...limited])
      spellings.add(normalSegments(trigger.source, 0), trigger);
    this.#spellings.set(fnId, spellings);
  }
}

const isWildcard = ({ source }: Trigger): boolean => source.endsWith('/*');

/** The segments that a trigger hides from a web app. A source with parameters and no wildcard hides none. */
function depthOf(trigger: Trigger): number {
  if (!isWildcard(trigger) && trigger.source.includes('/:')) return 0;
  return trigger.source.replace(/\/\*?$/, '').split('/').length - 1;
}

/**
 * The trigger below which a web app is served, for requests that match `trigger`. One that lies inside
 * a wildcard of the same function names a part of that site. Only a wildcard with no rules of its own
 * is a second way to the app's root. `wildcards` has the narrowest first.
 */
function mountOf(trigger: Trigger, wildcards: Trigger[]): Trigger {
  const isRoot = (one: Trigger): boolean => isWildcard(one) && !one.rate_limit && !one.cors;
  if (isRoot(trigger)) return trigger;
  const segments = trigger.source.split('/');
  const wider = wildcards.filter(({ source }) => covers(source.split('/').slice(0, -1), segments));
  return wider.find(isRoot) ?? wider.at(-1) ?? trigger;
}

function covers(prefix: string[], segments: string[]): boolean {
  return prefix.every((expected, at) => {
    const segment = segments[at];
    return expected === segment || (expected.startsWith(':') && !!segment && segment !== '*');
  });
}

/**
 * Removes the differences that common routers overlook: case, escapes, backslashes, empty and dot
 * segments, `;` parameters and a fragment. `..` stops at the app's root, which is `mountDepth` deep.
 */
function normalSegments(path: string, mountDepth: number): string[] {
  const written = path.replace(/#.*/s, '').split('/').slice(1).map(decode);
  const normal = written.slice(0, mountDepth).map((segment) => segment.toLowerCase());
  for (const part of written.slice(mountDepth).join('/').split(/[/\\]/)) {
    const segment = part.replace(/;.*/s, '').toLowerCase();
    if (segment === '..') normal.length = Math.max(mountDepth, normal.length - 1);
    else if (segment !== '' && segment !== '.') normal.push(segment);
  }
  return normal;
}
