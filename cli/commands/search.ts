import type { Command } from 'commander';
import { sinceOption } from './since';

export interface SearchOptions {
  app?: string;
  since?: number;
  grep?: string;
}

/** The arguments and options that `calls` and `logs` share, for `resolveScope` and `searchQuery`. */
export function withSearch(command: Command, items: string, searched: string): Command {
  return command
    .argument('[app]', "the app; or, alone, a function's id or a name that only one function has")
    .argument('[function]', 'without one, the whole app')
    .option('--app <app>', 'the whole app, even if a function has its name')
    .addOption(sinceOption(`only ${items} since then`))
    .option('--grep <text>', `only ${items} whose ${searched} has this in it, in either case`);
}

export function searchQuery({ since, grep }: SearchOptions): Record<string, string | undefined> {
  return { from_time: since === undefined ? undefined : String(since / 1000), grep };
}
