import type { Endpoint } from '../api/endpoint';
import type { ManagedKind } from '../api/kinds';
import type { Ingress } from '../ingress/ingress';
import type { QueuedKind } from '../queue/delivery';

/** All that sets one kind of function apart. What it leaves out is done as for any function. */
export interface Kind extends QueuedKind, ManagedKind {
  /** Serves it on every route, in place of the route's own ingress. */
  readonly ingress?: Ingress;
  readonly endpoints?: Endpoint[];
  /** Begins, winds down and ends the work that it does between calls. */
  open?(): Promise<void>;
  drain?(): Promise<void>;
  close?(): Promise<void>;
}
