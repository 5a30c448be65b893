import { type Command, InvalidArgumentError, Option } from 'commander';
import { type Api, parseJson } from '../api/client';
import type { Config } from '../api/types';
import { type OutputOptions, say } from '../output';

export function outputOption(): Option {
  return new Option('-o, --output <format>', 'how to print the result').choices(['text', 'json']);
}

export function verboseOption(): Option {
  return new Option('-v, --verbose', 'show the output of the engine and of each build step');
}

export function wholeNumber(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError('It must be a whole number.');
  return Number(text);
}

export function positiveNumber(text: string): number {
  if (wholeNumber(text) === 0) throw new InvalidArgumentError('It must be at least 1.');
  return Number(text);
}

export function portNumber(text: string): number {
  if (wholeNumber(text) > 65_535) throw new InvalidArgumentError('It must be at most 65535.');
  return Number(text);
}

function splitPair(text: string): [string, string] {
  const at = text.indexOf('=');
  if (at < 1) throw new InvalidArgumentError('It must be KEY=VALUE.');
  return [text.slice(0, at), text.slice(at + 1)];
}

export function configOption(): Option {
  return new Option('-c, --config <key=value>', 'an environment variable; repeatable').argParser(
    (text, earlier?: Config) => {
      const [key, value] = splitPair(text);
      return { ...earlier, [key]: value };
    },
  );
}

export function annotationOption(): Option {
  return new Option(
    '--annotation <key=value>',
    'JSON or text to keep with it; repeatable',
  ).argParser((text, earlier?: Record<string, unknown>) => {
    const [key, value] = splitPair(text);
    return { ...earlier, [key]: parseJson(value) ?? value };
  });
}

/** Lets the command take `APP FUNCTION`, an id or a unique name, for `resolveFn`. */
export function withFnArguments(command: Command): Command {
  return command
    .argument('[app]', "the app; or, alone, a function's id or a name that only one function has")
    .argument('[function]');
}

export interface PageOptions extends OutputOptions {
  n?: number;
  cursor?: string;
}

export function withPaging(command: Command, limit?: number): Command {
  return command
    .option('-n <count>', 'the most to list', positiveNumber, limit)
    .option('--cursor <cursor>', 'continue an earlier list')
    .addOption(outputOption());
}

export async function listPage<Item>(
  api: Api,
  path: string,
  query: Record<string, string | undefined>,
  { n, cursor }: PageOptions,
): Promise<Item[]> {
  const page = await api.list<Item>(path, { ...query, cursor }, n);
  if (page.next_cursor) say(`There may be more: add --cursor ${page.next_cursor}`);
  return page.items;
}
