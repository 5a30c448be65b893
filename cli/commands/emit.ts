import type { Command } from 'commander';
import { Api, parseJson, route } from '../api/client';
import { readInput } from '../input';
import { type OutputOptions, printResult, say } from '../output';
import { outputOption } from './options';

interface EmitOptions extends OutputOptions {
  data?: string;
  source: string;
  subject?: string;
  id?: string;
}

interface Accepted {
  events: [{ id: string; call_ids: string[] }];
}

async function dataOf(given: string | undefined): Promise<unknown> {
  if (given === undefined) return undefined;
  const text = given.startsWith('@') ? String(await readInput(given.slice(1))) : given;
  const value = parseJson(text);
  return value === undefined ? text : value;
}

export function register(program: Command): void {
  program
    .command('emit')
    .description("Send a CloudEvent to an app's event triggers and listening workflows")
    .argument('<app>')
    .argument('<type>', 'such as order.approved')
    .option('-d, --data <data>', 'JSON or text, or @file')
    .option('--source <source>', 'where it comes from', 'hotfn/cli')
    .option('--subject <subject>', 'what it is about')
    .option('--id <id>', 'its id (default: a new one)')
    .addOption(outputOption())
    .action(async (app: string, type: string, options: EmitOptions) => {
      const { source, subject, id } = options;
      const event = { type, source, subject, id, data: await dataOf(options.data) };
      const {
        events: [accepted],
      } = await new Api().post<Accepted>(route`/v2/apps/${app}/events`, event);
      printResult(options, accepted, accepted.id);
      if (options.output !== 'json')
        for (const callId of accepted.call_ids) say(`Started the call ${callId}`);
    });
}
