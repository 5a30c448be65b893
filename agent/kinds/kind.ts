import type { Endpoint } from '../api/endpoint';
import type { ManagedKind } from '../api/kinds';
import type { Catalog } from '../catalog/catalog';
import type { Container } from '../containers/container';
import type { ContainerKind } from '../containers/container-kind';
import type { LiveContainers } from '../containers/live-containers';
import type { Runtimes } from '../containers/runtimes';
import type { Driver } from '../drivers/driver';
import type { Ingress } from '../ingress/ingress';
import type { Stock } from '../pool/stock';
import type { QueuedKind } from '../queue/delivery';

/** What a kind may use to start its containers. */
export interface ContainerServices {
  catalog: Catalog;
  driver: Driver;
  stock: Stock<Container>;
  live: LiveContainers;
  runtimes: Runtimes;
}

/** All that sets one kind of function apart. What it leaves out is done as for any function. */
export interface Kind extends QueuedKind, ManagedKind {
  readonly containers: ContainerKind;
  /** Serves it on every route, in place of the route's own ingress. */
  readonly ingress?: Ingress;
  readonly endpoints?: Endpoint[];
  /** Begins, winds down and ends the work that it does between calls. */
  open?(): Promise<void>;
  drain?(hasSuccessor: boolean): Promise<void>;
  close?(): Promise<void>;
}
