import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { messageOf, type Status } from '../../common';
import { Api, ApiError } from '../api/client';
import { findApp } from '../api/lookup';
import { type OutputOptions, print, printExactly, printJson } from '../output';
import { outputOption } from './options';
import { describeStatus } from './status-text';

const WATCH_MS = 2000;
const CLEAR_SCREEN = '\x1b[H\x1b[J';

async function watch(read: () => Promise<Status>, { output }: OutputOptions): Promise<never> {
  for (; ; await sleep(WATCH_MS)) {
    let lines: string[];
    try {
      const status = await read();
      if (output === 'json') {
        printExactly(JSON.stringify(status));
        continue;
      }
      lines = describeStatus(status, Date.now());
    } catch (error) {
      if (output === 'json' || (error instanceof ApiError && error.status < 500)) throw error;
      lines = [`Waiting for the agent: ${messageOf(error).split('\n')[0]}`];
    }
    const { isTTY, rows } = process.stdout;
    if (isTTY) process.stdout.write(CLEAR_SCREEN);
    const fits = !isTTY || !rows || lines.length < rows;
    const shown = fits ? lines : [...lines.slice(0, rows - 2), '… Name an app to see less.'];
    shown.forEach(print);
    if (!isTTY) print('');
  }
}

export function register(program: Command): void {
  program
    .command('status')
    .description('Show what each function is doing, and which are failing')
    .argument('[app]', 'only this app')
    .option('-w, --watch', 'show it again every two seconds')
    .addOption(outputOption())
    .action(async (app: string | undefined, options: OutputOptions & { watch?: boolean }) => {
      const api = new Api();
      const app_id = app === undefined ? undefined : (await findApp(api, app)).id;
      const read = () => api.get<Status>('/v2/status', { app_id });
      if (options.watch) return watch(read, options);
      const status = await read();
      if (options.output === 'json') printJson(status);
      else describeStatus(status, Date.now()).forEach(print);
    });
}
