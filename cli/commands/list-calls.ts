import { type Command, Option } from 'commander';
import { CALL_STATUSES, stateOf } from '../../common';
import { Api } from '../api/client';
import { resolveScope } from '../api/scope';
import type { CallRecord } from '../api/types';
import { noteOn } from '../calls/record-text';
import { printTable } from '../output';
import { listPage, type PageOptions, withPaging } from './options';
import { type SearchOptions, searchQuery, withSearch } from './search';

interface ListOptions extends PageOptions, SearchOptions {
  status?: string;
  httpStatus?: string;
}

export function registerList(calls: Command): void {
  withPaging(withSearch(calls.command('list', { isDefault: true }), 'calls', 'error'), 30)
    .alias('ls')
    .description("List a function's or an app's calls, newest first (the default)")
    .addOption(
      new Option('--status <status>', 'only calls in this state').choices([
        ...CALL_STATUSES,
        'waiting',
      ]),
    )
    .option('--http-status <status>', 'only calls with this HTTP status, such as 404 or 5xx')
    .action(async (first: string | undefined, second: string | undefined, options: ListOptions) => {
      const api = new Api();
      const { path, fnId } = await resolveScope(api, [first, second], options.app);
      const query = {
        ...searchQuery(options),
        status: options.status,
        http_status: options.httpStatus,
      };
      printTable(options, await listPage<CallRecord>(api, `${path}/calls`, query, options), {
        ID: (call) => call.id,
        ...(!fnId && { FUNCTION: (call: CallRecord) => call.function_name }),
        STATUS: stateOf,
        CREATED: (call) => call.created_at,
        MS: (call) => call.duration_ms,
        START: (call) => (call.cold_start ? 'cold' : ''),
        REVISION: (call) => call.revision,
        TRIGGER: (call) => call.trigger_type,
        HTTP: (call) => call.http_status,
        ERROR: (call) => call.error,
        NOTE: (call) => noteOn(call, Date.now()),
      });
    });
}
