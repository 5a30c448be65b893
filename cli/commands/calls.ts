import { type Command, Option } from 'commander';
import { CALL_STATUSES } from '../../agent/model/call';
import { findCall } from '../api/calls';
import { Api, route } from '../api/client';
import { resolveFn } from '../api/lookup';
import type { CallRecord } from '../api/types';
import { type OutputOptions, printResult, printTable } from '../output';
import { listPage, outputOption, type PageOptions, withFnArguments, withPaging } from './options';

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
  const calls = program.command('calls').description('List calls, show one, or run one again');

  withPaging(withFnArguments(calls.command('list', { isDefault: true })), 30)
    .alias('ls')
    .description("List a function's calls, newest first (the default)")
    .addOption(new Option('--status <status>', 'only calls in this state').choices(CALL_STATUSES))
    .action(
      async (
        app: string | undefined,
        name: string | undefined,
        options: PageOptions & { status?: string },
      ) => {
        const api = new Api();
        const path = route`/v2/fns/${(await resolveFn(api, app, name)).id}/calls`;
        const records = await listPage<CallRecord>(api, path, { status: options.status }, options);
        printTable(options, records, {
          ID: (call) => call.id,
          STATUS: (call) => call.status,
          CREATED: (call) => call.created_at,
          MS: (call) => call.duration_ms,
          START: (call) => (call.cold_start ? 'cold' : ''),
          REVISION: (call) => call.revision,
          TRIGGER: (call) => call.trigger_type,
          ERROR: (call) => call.error,
        });
      },
    );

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
    .description('Run a failed asynchronous call again, and print the id to follow')
    .argument('<call-id>')
    .addOption(outputOption())
    .action(async (id: string, options: OutputOptions) => {
      const api = new Api();
      const { function_id } = await findCall(api, id);
      const path = route`/v2/fns/${function_id}/calls/${id}/retry`;
      const accepted = await api.post<{ call_id: string }>(path);
      printResult(options, accepted, accepted.call_id);
    });
}
