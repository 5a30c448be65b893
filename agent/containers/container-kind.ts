import type { KindName, Spec, Target } from '../../common';
import type { LateEnv } from '../drivers/driver';
import type { SpareKind } from '../pool/workload';
import type { Container } from './container';

/** How one kind of function gets its containers. `spec` is always the target's. */
export interface ContainerKind<S extends Spec = Spec> {
  /** Whether a deploy first starts a container, and fails if that does. */
  readonly isCheckedAtDeploy: boolean;
  /** `callEnv` is for a format that has a container for each call. */
  start(target: Target, spec: S, callEnv?: LateEnv): Promise<Container>;
  /** A kind of spare of which one is kept, however many functions name it. */
  sharedSpare?(spec: S): SpareKind;
  /** Does the slow work that a function's own spares need, and says which they are. */
  prepareSpare?(target: Target, spec: S): Promise<SpareKind | undefined>;
}

export type KindOf = (spec: { kind: KindName }) => ContainerKind;
