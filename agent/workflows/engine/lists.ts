import { KB } from '../../../common';
import { type TaskNode, WORKFLOW_LIMITS } from '../../../common/workflows';
import type { Run } from './run';
import type { Frame, Outputs, ValueId } from './state';
import { tooLarge } from './values';

// How a task runs the lists of tasks inside it, and gets their outputs.

const CHUNK = { outputs: 200, bytes: 32 * KB };

/** `width` is how many of the parent's lists run at once. */
export function startList(
  run: Run,
  parent: Frame,
  [first]: TaskNode[],
  input: ValueId,
  index?: number,
  width = 1,
): void {
  if (first) run.open(first, input, { parent: parent.id, index, breadth: parent.breadth * width });
  else endList(run, parent, input, index);
}

export function endList(run: Run, parent: Frame, output: ValueId, index = 0): void {
  const node = run.nodeOf(parent);
  if (parent.outputs) {
    parent.outputs.recent.push([index, output]);
    parent.outputs.bytes += run.values.sizeOf(output);
  } else if (node.kind === 'for') parent.values.carried = output;
  else {
    parent.values.result = output;
    // The branches that lost a race.
    run.closeChildren(parent);
  }
  run.agenda.add(parent.id);
}

/** From now on the frame keeps each list's output. Those that it has are moved out of the state. */
export function gather(run: Run, frame: Frame): Outputs {
  const outputs = (frame.outputs ??= { recent: [], chunks: [], bytes: 0 });
  if (outputs.bytes > WORKFLOW_LIMITS.valueBytes) throw tooLarge('the list of outputs');
  const { recent } = outputs;
  const bytes = recent.reduce((sum, [, id]) => sum + run.values.sizeOf(id), 0);
  if (recent.length >= CHUNK.outputs || bytes >= CHUNK.bytes) {
    outputs.chunks.push(run.values.putChunk(pairsOf(run, outputs)));
    outputs.recent = [];
  }
  return outputs;
}

/** The outputs as one list, in the order of their indexes. */
export function join(run: Run, outputs: Outputs): ValueId {
  const earlier = outputs.chunks.flatMap((id) => run.values.get(id) as [number, unknown][]);
  const list: unknown[] = [];
  for (const [index, value] of [...earlier, ...pairsOf(run, outputs)]) list[index] = value;
  return run.values.put(list);
}

function pairsOf({ values }: Run, { recent }: Outputs): [number, unknown][] {
  return recent.map(([index, id]) => [index, values.get(id)]);
}
