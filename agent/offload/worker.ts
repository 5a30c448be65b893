import { createRequire } from 'node:module';
import { move, transferableSymbol, valueSymbol } from 'piscina';
import { HotfnError } from '../../common';
import { prepareTransfer, restoreBuffers } from './buffers';
import { definedTasks, type TaskMessage, type TaskOutcome } from './tasks';

// The entry point of a thread that runs tasks.

const load = createRequire(__filename);

async function perform({ file, name, input }: TaskMessage): Promise<TaskOutcome> {
  load(file);
  const work = definedTasks.get(`${file}#${name}`);
  if (!work) throw new TypeError(`${file} defines no task ${name}`);
  try {
    return { output: await work(input as never) };
  } catch (error) {
    if (!(error instanceof HotfnError)) throw error;
    return { error: { code: error.code, message: error.message, details: error.details } };
  }
}

export default async function runTask(task: TaskMessage): Promise<unknown> {
  const [outcome, transferList] = await prepareTransfer(await perform(restoreBuffers(task)));
  return move({ [valueSymbol]: outcome, [transferableSymbol]: transferList });
}
