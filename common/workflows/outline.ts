import { type Task, TASK_SCHEMAS, type TaskKind, type Workflow } from './schema';

export type DocumentPath = (string | number)[];

/** A task, and its place in the document. */
export type TaskNode<Kind extends TaskKind = TaskKind> = {
  [One in Kind]: {
    kind: One;
    task: Task<One>;
    name: string;
    /** A JSON Pointer, such as `/do/1/each`. The workflow itself is a `do` task at ``. */
    pointer: string;
    /** The list that it is in. A branch of a fork, or a reusable function, is alone in its own. */
    siblings: TaskNode[];
    /** The tasks of its `do`, `try` or `foreach`, or its branches. */
    body: TaskNode[];
    /** The tasks of its `catch`. */
    handler: TaskNode[];
  };
}[Kind];

export const FLOW_DIRECTIVES = ['continue', 'exit', 'end'];

export function kindOf(task: object): TaskKind | undefined {
  return (Object.keys(TASK_SCHEMAS) as TaskKind[]).find((kind) => kind in task);
}

export function pointerTo(path: DocumentPath): string {
  return path.map((key) => `/${String(key).replaceAll('~', '~0').replaceAll('/', '~1')}`).join('');
}

/** The entry of one of the maps under `use`. */
export function reusable<Entry>(
  entries: Record<string, Entry> | undefined,
  name: string,
): Entry | undefined {
  return entries && Object.hasOwn(entries, name) ? entries[name] : undefined;
}

/** Every task of a valid document, by its pointer. */
export function outline(workflow: Workflow): Map<string, TaskNode> {
  const nodes = new Map<string, TaskNode>();

  function add(raw: unknown, name: string, path: DocumentPath, siblings: TaskNode[]): TaskNode {
    const kind = kindOf(raw as object) as TaskKind;
    const task = TASK_SCHEMAS[kind].parse(raw);
    const pointer = pointerTo(path);
    const node = { kind, task, name, pointer, siblings, body: [], handler: [] } as TaskNode;
    siblings.push(node);
    nodes.set(pointer, node);
    if (node.kind === 'do' || node.kind === 'for') node.body = list(node.task.do, [...path, 'do']);
    else if (node.kind === 'listen') {
      node.body = list(node.task.foreach?.do, [...path, 'foreach', 'do']);
    } else if (node.kind === 'fork') {
      node.body = list(node.task.fork.branches, [...path, 'fork', 'branches'], true);
    } else if (node.kind === 'try') {
      node.body = list(node.task.try, [...path, 'try']);
      node.handler = list(node.task.catch.do, [...path, 'catch', 'do']);
    }
    return node;
  }

  function list(items: unknown[] | undefined, path: DocumentPath, apart = false): TaskNode[] {
    const siblings: TaskNode[] = [];
    return (items ?? []).flatMap((item, index) =>
      Object.entries(item as object).map(([name, task]) =>
        add(task, name, [...path, index, name], apart ? [] : siblings),
      ),
    );
  }

  const { input, output, timeout } = workflow;
  add({ do: workflow.do, input, output, timeout }, '', [], []);
  for (const [name, task] of Object.entries(workflow.use?.functions ?? {})) {
    add(task, name, ['use', 'functions', name], []);
  }
  return nodes;
}
