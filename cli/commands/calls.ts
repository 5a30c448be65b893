import { type Command, Option } from 'commander';
import { isId, messageOf } from '../../common';
import { findCall } from '../api/calls';
import { Api, route } from '../api/client';
import { resolveFn } from '../api/lookup';
import type { CallRecord } from '../api/types';
import { CliError } from '../errors';
import { type OutputOptions, printResult } from '../output';
import { registerList } from './list-calls';
import { outputOption } from './options';
import { sinceOption } from './since';

interface RetryOptions extends OutputOptions {
  status?: string;
  since?: number;
}

/** Retries that are sent together share a commit. */
const RETRY_BATCH = 16;

function retry(api: Api, { function_id, id }: CallRecord): Promise<{ call_id: string }> {
  return api.post(route`/v2/fns/${function_id}/calls/${id}/retry`);
}

/** A call that has been retried is marked, so running this again repeats nothing. */
async function retryAll(api: Api, fnId: string, options: RetryOptions): Promise<void> {
  const { status, since } = options;
  const query = { status, from_time: since && since / 1000 };
  const { items } = await api.list<CallRecord>(route`/v2/fns/${fnId}/calls`, query);
  const failed = items.filter((call) => call.async && !call.retried_as).reverse();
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

function describe(record: CallRecord): string {
  const width = Math.max(...Object.keys(record).map((key) => key.length));
  return Object.entries(record)
    .map(
      ([key, value]) =>
        `${key.padEnd(width)}  ${typeof value === 'string' ? value : JSON.stringify(value)}`,
    )
    .join('\n');
}

export function register(program: Command): void {
  const calls = program
    .command('calls')
    .description('List calls, show one, or run failed ones again');

  registerList(calls);

  calls
    .command('show')
    .alias('get')
    .description("Show a call's record, with the input and result of an asynchronous one")
    .argument('<call-id>')
    .addOption(outputOption())
    .action(async (id: string, options: OutputOptions) => {
      const record = await findCall(new Api(), id);
      printResult(options, record, describe(record));
    });

  calls
    .command('retry')
    .description("Run a failed asynchronous call again, or with --status all of a function's")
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
      const accepted = await retry(api, await findCall(api, first));
      printResult(options, accepted, accepted.call_id);
    });
}
