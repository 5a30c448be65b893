import type { Fn, KindName, Revision, Target, Trigger } from '../../common';
import type { View } from '../catalog/view';
import type { Access, Rules } from './access';
import type { Ingress, Route } from './ingress';

/** How calls to one function by one route are served, as far as that does not depend on the call. */
export interface Plan extends Rules {
  /** The ingress that its current revision asks for. */
  readonly ingress: Ingress;
  /** Where a call that names no tag goes. It is known after the first, unless the function has a split. */
  destination?: Destination;
}

export interface Destination {
  target: Target;
  /** A kind of function may have an ingress of its own, which serves it on every route. */
  ownIngress: Ingress | undefined;
}

export type KindIngresses = Record<KindName, { ingress?: Ingress }>;

type RoutePlans = Map<Fn | Trigger, Plan>;

/** Makes each plan when it is first needed, and keeps it until its app changes. */
export class Plans {
  readonly #view: View;
  readonly #access: Access;
  readonly #plans = new WeakMap<object, Map<Route, RoutePlans>>();

  constructor(view: View, access: Access) {
    this.#view = view;
    this.#access = access;
  }

  for(route: Route, fn: Fn, trigger?: Trigger): Plan {
    const state = this.#view.stateOf(fn.app_id);
    let routes = this.#plans.get(state);
    if (!routes) this.#plans.set(state, (routes = new Map<Route, RoutePlans>()));
    let plans = routes.get(route);
    if (!plans) routes.set(route, (plans = new Map<Fn | Trigger, Plan>()));
    let plan = plans.get(trigger ?? fn);
    if (!plan) {
      const ingress = ingressFor(route, this.#view.revisionOf(fn));
      plan = { ...this.#access.rulesFor(route, fn, trigger), ingress };
      plans.set(trigger ?? fn, plan);
    }
    return plan;
  }
}

export function ingressFor(route: Route, { spec }: Revision): Ingress {
  return route.integrations?.[spec.integration] ?? route.ingress;
}
