import { type Command, Option } from 'commander';
import type { InvokeOptions } from '../calls/invoke';
import { outputOption, withFnArguments } from './options';

const EXAMPLES = `
Examples:
  hotfn invoke demo hello -d '{"name":"you"}'
  hotfn invoke hello -d @request.json --tag stable
  cat photo.jpg | hotfn invoke demo resize --content-type image/jpeg > small.jpg`;

export function register(program: Command): void {
  withFnArguments(program.command('invoke'))
    .alias('iv')
    .description('Call a function and print its answer')
    .addOption(new Option('--id <id>', "the function's id").conflicts(['name', 'endpoint']))
    .addOption(
      new Option('--name <name>', 'a name that only one function has').conflicts('endpoint'),
    )
    .option('--endpoint <url>', 'the URL to call')
    .option('--tag <tag>', 'the revision to call (default: $latest)')
    .addOption(
      new Option(
        '-d, --data <data>',
        'the data to send; @FILE reads a file, and @- stdin',
      ).conflicts(['dataFile', 'dataStdin']),
    )
    .addOption(new Option('--data-file <path>', 'send this file').conflicts('dataStdin'))
    .option('--data-stdin', 'send stdin, even from a terminal; a pipe is sent without asking')
    .option(
      '--content-type <type>',
      "default: content_type of this folder's func.yml, or text/plain",
    )
    .option('--async', 'queue the call and print its id')
    .option('--display-call-id', "print the call's id on stderr")
    .addOption(outputOption())
    .addHelpText('after', EXAMPLES)
    .action(async (app: string | undefined, name: string | undefined, options: InvokeOptions) => {
      await (await import('../calls/invoke.js')).invoke(app, name, options);
    });
}
