import type { KindName, Spec, Target } from '../../common';
import type { LateEnv, SandboxSpec } from '../drivers/driver';
import type { SpareKind } from '../pool/workload';
import type { Container } from './container';

/** The call for which a container is started, in a format that has one for each. */
export interface OnlyCall {
  id: string;
  env: LateEnv;
}

/** How one kind of function gets its containers. `spec` is always the target's. */
export interface ContainerKind<S extends Spec = Spec> {
  /** Whether a deploy first starts a container, and fails if that does. */
  readonly isCheckedAtDeploy: boolean;
  start(target: Target, spec: S, call?: OnlyCall): Promise<Container>;
  /** What its containers are started from, if a command can be run in such a one. */
  describe?(target: Target, spec: S): Promise<SandboxSpec>;
  /** A kind of spare of which one is kept, however many functions name it. */
  sharedSpare?(spec: S): SpareKind;
  /** Does the slow work that a function's own spares need, and says which they are. */
  prepareSpare?(target: Target, spec: S): Promise<SpareKind | undefined>;
}

export type KindOf = (spec: { kind: KindName }) => ContainerKind;
