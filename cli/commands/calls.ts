import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, Option } from 'commander';
import { isId, messageOf } from '../../common';
import { findCall } from '../api/calls';
import { Api, route } from '../api/client';
import { resolveFn } from '../api/lookup';
import type { CallRecord } from '../api/types';
import { CliError } from '../errors';
import { type OutputOptions, printResult, warn } from '../output';
import { describeRecord } from '../calls/record-text';
import { describeSteps, type Steps } from '../calls/step-tree';

import { registerList } from './list-calls';
import { outputOption } from './options';
import { sinceOption } from './since';

interface ShowOptions extends OutputOptions {
  allSteps?: boolean;
}

interface RetryOptions extends OutputOptions {
  status?: string;
  since?: number;
}

/** Retries that are sent together share a commit. */
const RETRY_BATCH = 16;
const CANCEL_WAIT = { tries: 50, ms: 100 };

async function stepsOf(api: Api, id: string, all = false): Promise<Steps> {
  const path = route`/v2/calls/${id}/steps`;
  const first = await api.get<Steps>(path, all ? { per_page: 100 } : {});
  for (let cursor = first.next_cursor; cursor;) {
    const page = await api.get<Steps>(path, { cursor });
    first.steps.push(...page.steps);
    cursor = page.next_cursor;
  }
  return first;
}

async function show(id: string, options: ShowOptions): Promise<void> {
  const api = new Api();
  const record = await findCall(api, id);
  if (!record.workflow) return printResult(options, record, describeRecord(record));
  const steps = await stepsOf(api, id, options.allSteps);
  printResult(
    options,
    { ...record, steps: steps.steps, total_steps: steps.total },
    `${describeRecord(record)}\n\n${describeSteps(steps)}`,
  );
}

/** A run ends at its next turn. Waiting for that lets a script look at it, or retry it, at once. */
async function cancel(id: string, options: OutputOptions): Promise<void> {
  const api = new Api();
  const accepted = await api.post(route`/v2/calls/${id}/cancel`);
  for (let tries = 0; tries < CANCEL_WAIT.tries; tries++) {
    if ((await findCall(api, id)).status !== 'running')
      return printResult(options, accepted, `Cancelled ${id}`);
    await sleep(CANCEL_WAIT.ms);
  }
  printResult(options, accepted, `${id} is being cancelled`);
}

function retry(api: Api, { function_id, id }: CallRecord): Promise<{ call_id: string }> {
  return api.post(route`/v2/fns/${function_id}/calls/${id}/retry`);
}

/** A call that has been retried is marked, so running this again repeats nothing. A step is its run's to retry. */
async function retryAll(api: Api, fnId: string, options: RetryOptions): Promise<void> {
  const { status, since } = options;
  const query = { status, from_time: since && since / 1000 };
  const { items } = await api.list<CallRecord>(route`/v2/fns/${fnId}/calls`, query);
  const failed = items.filter((call) => call.async && !call.retried_as && !call.run_id).reverse();
  const accepted = [];
  for (let at = 0; at < failed.length; at += RETRY_BATCH) {
    const batch = failed.slice(at, at + RETRY_BATCH);
    const results = await Promise.allSettled(batch.map((call) => retry(api, call)));
    accepted.push(...results.flatMap((one) => (one.status === 'fulfilled' ? one.value : [])));
    const refusal = results.find((one) => one.status === 'rejected');
    if (!refusal) continue;
    throw new CliError(
      `queued ${accepted.length} of ${failed.length} calls again, and then: ${messageOf(refusal.reason)}\n` +
        'The same command goes on with the rest.',
    );
  }
  printResult(
    options,
    accepted,
    `Queued ${accepted.length} call${accepted.length === 1 ? '' : 's'} again`,
  );
}

export function register(program: Command): void {
  const calls = program
    .command('calls')
    .description('List calls, show or cancel one, or run failed ones again');

  registerList(calls);

  calls
    .command('show')
    .alias('get')
    .description(
      "Show a call's record, with an asynchronous one's input and result, and a workflow's steps",
    )
    .argument('<call-id>')
    .option('--all-steps', 'leave out no step of a long run')
    .addOption(outputOption())
    .action(show);

  calls
    .command('cancel')
    .description("Cancel an asynchronous call, or a workflow's run and its calls")
    .argument('<call-id>')
    .addOption(outputOption())
    .action(cancel);

  calls
    .command('retry')
    .description(
      "Run a failed asynchronous call again or resume a run, or with --status all of a function's",
    )
    .argument('<call-id|app>')
    .argument('[function]')
    .addOption(
      new Option('--status <status>', 'every call that ended so, and has not been retried').choices(
        ['failed', 'timeout', 'cancelled'],
      ),
    )
    .addOption(sinceOption('only calls made since then'))
    .addOption(outputOption())
    .action(async (first: string, name: string | undefined, options: RetryOptions) => {
      const api = new Api();
      if (options.status) return retryAll(api, (await resolveFn(api, first, name)).id, options);
      if (name !== undefined || options.since !== undefined || !isId(first)) {
        throw new CliError("give a call's id, or a function and --status failed");
      }
      const record = await findCall(api, first);
      const accepted = await retry(api, record);
      if (record.retried_as)
        warn(`the call had been retried already, as ${record.retried_as}, and now runs once more`);
      printResult(options, accepted, accepted.call_id);
    });
}
