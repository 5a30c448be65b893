import { formatItems } from '../../common/model/status-text';
import type { Step, Task } from '../data/types';

export interface PlacedTask extends Task {
  /** The task that it is directly in. */
  parent?: Task;
  isInLoop: boolean;
}

const isLoop = (task?: Task): boolean => task?.kind === 'for' || task?.kind === 'listen';

/** Every task, each before those inside it. */
export function flatten(tasks: Task[], parent?: Task, isInLoop = false): PlacedTask[] {
  return tasks.flatMap((task) => [
    { ...task, parent, isInLoop },
    ...flatten([...(task.tasks ?? []), ...(task.catch ?? [])], task, isInLoop || isLoop(task)),
  ]);
}

/** A `listen` or a `wait` that has not ended does nothing but wait. */
export function stateOfTask({ kind }: Task, status: string): string {
  return status === 'running' && (kind === 'listen' || kind === 'wait') ? 'waiting' : status;
}

/** What tells a step from the others of its task: its item, and its attempt if a `try` has repeated it. */
export function labelOf({ index, items }: Step, { parent }: PlacedTask): string {
  // A step that 0.2.0 stored has only its index, which is an item's if the loop is directly around it.
  const known = items ?? (isLoop(parent) && index !== undefined ? [index] : undefined);
  const attempt = parent?.kind === 'try' && index ? `attempt ${index + 1}` : undefined;
  return [known && formatItems(known), attempt].filter(Boolean).join(', ');
}
