import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { LIMITS, messageOf } from '../../common';
import { callLog, findCall } from '../api/calls';
import { Api, ApiError } from '../api/client';
import { resolveScope, type Scope, scopeOfFn } from '../api/scope';
import type { Page } from '../api/types';
import { type OutputOptions, print, printExactly, say } from '../output';
import { outputOption, wholeNumber } from './options';
import { type SearchOptions, searchQuery, withSearch } from './search';

interface LogsOptions extends OutputOptions, SearchOptions {
  follow?: boolean;
  call?: string;
  tail?: number;
}

interface LogLine {
  time?: string;
  call_id?: string;
  function_name?: string;
  line: string;
}

const POLL_MS = 300;
const DEFAULT_TAIL = 100;

function printLine(entry: LogLine, { output, call }: LogsOptions, withName = false): void {
  if (output === 'json') return printExactly(JSON.stringify(entry));
  const { time, function_name, call_id = '-', line } = entry;
  print(call ? line : [time, ...(withName ? [function_name] : []), call_id, line].join(' '));
}

async function printLogs(api: Api, scope: Scope, options: LogsOptions): Promise<void> {
  const path = `${scope.path}/logs`;
  const query = { ...searchQuery(options), call_id: options.call };
  const { follow, tail = options.since === undefined ? DEFAULT_TAIL : LIMITS.logLinesPerRead } =
    options;
  let page = await api.get<Page<LogLine>>(path, { ...query, tail });
  if (page.items.length === LIMITS.logLinesPerRead) {
    say(`There may be more: these are the last ${page.items.length} lines`);
  }
  for (;;) {
    for (const entry of page.items) printLine(entry, options, !scope.fnId);
    if (!follow) return;
    if (page.items.length === 0) await sleep(POLL_MS);
    const after = page.next_cursor;
    page = await outlastingRestarts(() => api.get(path, { ...query, after }));
    page.next_cursor ??= after;
  }
}

async function outlastingRestarts<Result>(request: () => Promise<Result>): Promise<Result> {
  for (let attempt = 0; ; attempt++) {
    try {
      return await request();
    } catch (error) {
      if (error instanceof ApiError && error.status < 500) throw error;
      if (attempt === 0) say(`Waiting for the agent: ${messageOf(error).split('\n')[0]}`);
      await sleep(1000);
    }
  }
}

export function register(program: Command): void {
  withSearch(program.command('logs'), 'lines', 'text')
    .description('Print what a function, or a whole app, wrote')
    .option('-f, --follow', 'keep printing new lines')
    .option('--call <id>', "only this call's lines; the function may then be left out")
    .option(
      '-n, --tail <lines>',
      `how many recent lines to start with (default: ${DEFAULT_TAIL}, or with --since all)`,
      wholeNumber,
    )
    .addOption(outputOption())
    .action(async (first: string | undefined, second: string | undefined, options: LogsOptions) => {
      const api = new Api();
      const { call, follow, app, grep, since } = options;
      const named = () => resolveScope(api, [first, second], app);
      if (!call) return printLogs(api, await named(), options);
      const given = first === undefined && app === undefined ? undefined : await named();
      const fnId = given?.fnId ?? (await findCall(api, call)).function_id;
      const isFiltered = grep !== undefined || since !== undefined;
      if (follow || isFiltered) return printLogs(api, scopeOfFn(fnId), options);
      // A call's own log is kept with its record, long after the recent lines have moved on.
      for (const line of await callLog(api, fnId, call))
        printLine({ call_id: call, line }, options);
    });
}
