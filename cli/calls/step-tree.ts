import { describeWait, type Wait } from '../../common';

interface Step {
  id: number;
  parent?: number;
  index?: number;
  task: string;
  name: string;
  status: string;
  attempts: number;
  call_id?: string;
  started_at: string;
  duration_ms?: number;
  wake_at?: string;
  wait?: Wait;
  input?: unknown;
  input_bytes?: number;
  output?: unknown;
  output_bytes?: number;
  error?: { type: string; title?: string; detail?: string };
}

interface Task {
  task: string;
  kind: string;
  tasks?: Task[];
  catch?: Task[];
}

/** The body of `GET /v2/calls/{id}/steps`. */
export interface Steps {
  outline: Task[];
  functions: Task[];
  steps: Step[];
  total: number;
  next_cursor?: string;
}

const HEADINGS = ['STEP', 'STATUS', 'ATTEMPTS', 'TIME', 'INPUT', 'OUTPUT'];
const VALUE_WIDTH = 40;
const ERROR_WIDTH = 120;

/** A table of a run's steps, each below the one that it is in. */
export function describeSteps({ outline, functions, steps, total }: Steps): string {
  const loops = new Set(
    flatten([...outline, ...functions])
      .filter(({ kind }) => kind === 'for' || kind === 'listen')
      .map(({ task }) => task),
  );
  const children = new Map<number | undefined, Step[]>(steps.map(({ parent }) => [parent, []]));
  for (const step of steps) children.get(step.parent)?.push(step);

  const rows = [HEADINGS];
  const add = (parent: Step | undefined, indent: string): void => {
    const list = (children.get(parent?.id) ?? []).sort((a, b) => (a.index ?? 0) - (b.index ?? 0));
    for (const [at, step] of list.entries()) {
      const [branch, below] = !parent
        ? ['', '']
        : at < list.length - 1
          ? ['├ ', '│ ']
          : ['└ ', '  '];
      const index = parent && loops.has(parent.task) ? ` [${step.index}]` : '';
      rows.push([indent + branch + cut(step.name, VALUE_WIDTH) + index, ...cellsOf(step)]);
      add(step, indent + below);
    }
  };
  add(undefined, '');
  const widths = HEADINGS.map((_, column) =>
    rows.reduce((width, row) => Math.max(width, row[column]!.length), 0),
  );
  const lines = rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column]!))
      .join('  ')
      .trimEnd(),
  );
  if (steps.length < total)
    lines.push(`${steps.length} of ${total} steps; --all-steps shows the rest`);
  return lines.join('\n');
}

function flatten(tasks: Task[]): Task[] {
  return tasks.flatMap((task) => [
    task,
    ...flatten([...(task.tasks ?? []), ...(task.catch ?? [])]),
  ]);
}

function cellsOf(step: Step): string[] {
  const {
    status,
    attempts,
    started_at,
    duration_ms = Date.now() - Date.parse(started_at),
    wake_at,
    wait,
    error,
  } = step;
  const isWaiting = status === 'running' && (wait ?? wake_at) !== undefined;
  let result = valueOf(step.output, step.output_bytes);
  if (error) result = cut(error.detail ?? error.title ?? error.type, ERROR_WIDTH);
  else if (wake_at) result = `waits until ${wake_at}`;
  else if (wait && isWaiting)
    result = cut(
      describeWait(wait, (time) => `at ${time}`),
      ERROR_WIDTH,
    );
  return [
    isWaiting ? 'waiting' : status,
    String(attempts),
    formatDuration(duration_ms),
    valueOf(step.input, step.input_bytes),
    result,
  ];
}

/** With `bytes`, the value is the start of its JSON already. */
function valueOf(value: unknown, bytes: number | undefined): string {
  return cut((bytes === undefined ? JSON.stringify(value) : (value as string)) ?? '', VALUE_WIDTH);
}

function cut(text: string, width: number): string {
  const line = text.replace(/\p{Cc}+/gu, ' ');
  return line.length > width ? `${line.slice(0, width - 1)}…` : line;
}

function formatDuration(ms: number): string {
  const units = { d: 86_400_000, h: 3_600_000, min: 60_000, s: 1000 };
  const [unit, size] = Object.entries(units).find(([, least]) => ms >= least) ?? ['ms', 1];
  return `${+(Math.max(0, ms) / size).toFixed(1)} ${unit}`;
}
