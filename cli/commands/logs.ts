import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { messageOf } from '../../common';
import { callLog, findCall } from '../api/calls';
import { Api, ApiError, route } from '../api/client';
import { resolveFn } from '../api/lookup';
import type { Page } from '../api/types';
import { type OutputOptions, print, printExactly, say } from '../output';
import { outputOption, wholeNumber, withFnArguments } from './options';

interface LogsOptions extends OutputOptions {
  follow?: boolean;
  call?: string;
  tail: number;
}

interface LogLine {
  time?: string;
  call_id?: string;
  line: string;
}

const POLL_MS = 300;

function printLine(entry: LogLine, { output, call }: LogsOptions): void {
  if (output === 'json') printExactly(JSON.stringify(entry));
  else print(call ? entry.line : `${entry.time} ${entry.call_id ?? '-'} ${entry.line}`);
}

async function printLogs(api: Api, fnId: string, options: LogsOptions): Promise<void> {
  const path = route`/v2/fns/${fnId}/logs`;
  const { call: call_id, tail, follow } = options;
  let page = await api.get<Page<LogLine>>(path, { tail, call_id });
  for (;;) {
    for (const entry of page.items) printLine(entry, options);
    if (!follow) return;
    if (page.items.length === 0) await sleep(POLL_MS);
    const after = page.next_cursor;
    page = await outlastingRestarts(() => api.get(path, { after, call_id }));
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
  withFnArguments(program.command('logs'))
    .description('Print what a function wrote')
    .option('-f, --follow', 'keep printing new lines')
    .option('--call <id>', "only this call's lines; the function may then be left out")
    .option('-n, --tail <lines>', 'how many recent lines to start with', wholeNumber, 100)
    .addOption(outputOption())
    .action(async (app: string | undefined, name: string | undefined, options: LogsOptions) => {
      const api = new Api();
      const { call, follow } = options;
      const fnId =
        call && app === undefined
          ? (await findCall(api, call)).function_id
          : (await resolveFn(api, app, name)).id;
      if (!call || follow) return printLogs(api, fnId, options);
      // A call's own log is kept with its record, long after the recent lines have moved on.
      for (const line of await callLog(api, fnId, call))
        printLine({ call_id: call, line }, options);
    });
}
