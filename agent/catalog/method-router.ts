import type { Trigger } from '../../common';
import { type Match, PathRouter } from './path-router';

/** Finds the trigger for a request, among those of one app or one domain that take its method. */
export class MethodRouter {
  /** For the methods that no trigger names. */
  readonly #others: PathRouter;
  readonly #named = new Map<string, PathRouter>();

  constructor(triggers: Trigger[]) {
    const general = triggers.filter(({ methods }) => !methods);
    const taking = (method: string): Trigger[] =>
      triggers.filter(({ methods }) => methods?.includes(method));
    this.#others = new PathRouter(general);
    // Of two triggers with one path, a router keeps the later.
    for (const method of new Set(triggers.flatMap(({ methods = [] }) => methods)))
      this.#named.set(method, new PathRouter([...general, ...taking(method)]));
    if (this.#named.has('GET'))
      this.#named.set('HEAD', new PathRouter([...general, ...taking('GET'), ...taking('HEAD')]));
  }

  match(path: string, method = 'GET'): Match | undefined {
    return (this.#named.get(method) ?? this.#others).match(path);
  }
}
