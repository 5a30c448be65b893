import type { Command } from 'commander';
import { Api, route } from '../api/client';
import { findFn } from '../api/lookup';
import type { SessionOptions } from '../run/session';

const DESCRIPTIONS = {
  run: 'Run a command in a new container of the serving revision',
  exec: 'Run a command in a container that is already running',
};

export function register(program: Command): void {
  for (const [verb, description] of Object.entries(DESCRIPTIONS)) {
    program
      .command(verb)
      .description(description)
      .usage('[options] <app> <function> -- <command...>')
      .arguments('<app> <function> <command...>')
      .option('-i, --interactive', 'pass on what is typed; what is piped in always is')
      .option('-t, --tty', 'give the command a terminal')
      .action(async (app: string, name: string, command: string[], options: SessionOptions) => {
        const api = new Api();
        const { id } = await findFn(api, app, name);
        const { runSession } = await import('../run/session.js');
        process.exitCode = await runSession(api, route`/v2/fns/${id}/${verb}`, command, options);
      });
  }
}
