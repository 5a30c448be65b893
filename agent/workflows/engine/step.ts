import type { TaskKind, TaskNode } from '../../../common/workflows';
import type { Run } from './run';
import type { Scope } from './scope';
import type { Frame, ValueId } from './state';

/** A task that has begun, with all that it needs to go on. */
export interface Step<Kind extends TaskKind = TaskKind> {
  run: Run;
  frame: Frame;
  node: TaskNode<Kind>;
  scope: Scope;
  input: ValueId;
}
