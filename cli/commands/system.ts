import type { Command } from 'commander';
import type { ImagesOptions } from '../build/runtime-images';
import type { PruneOptions } from '../prune/prune';
import { Api } from '../api/client';
import { type OutputOptions, printResult } from '../output';
import { outputOption } from './options';

export function register(program: Command): void {
  program
    .command('doctor')
    .description('Check Docker, the agent and a round trip through a container')
    .addOption(outputOption())
    .action(async (options: OutputOptions) =>
      (await import('../service/doctor.js')).doctor(options),
    );

  program
    .command('images')
    .description('Build the runtime images')
    .command('build')
    .description('Build runtime images anew; a missing one is otherwise built on first need')
    .argument(
      '[runtime...]',
      'node, python, exec, wasm or static (default: all five), or a version such as node24 or python3.13',
    )
    .option('--from-host', "make the base from this machine's programs, and pull nothing")
    .addOption(outputOption())
    .action(async (runtimes: string[], options: ImagesOptions) =>
      (await import('../build/runtime-images.js')).buildImages(runtimes, options),
    );

  program
    .command('prune')
    .description('Remove the images and copies that were built here and that no revision uses')
    .option('--dry-run', 'list them, and remove nothing')
    .addOption(outputOption())
    .action(async (options: PruneOptions) => (await import('../prune/prune.js')).prune(options));

  program
    .command('version')
    .description("Print the CLI's version and the agent's")
    .addOption(outputOption())
    .action(async (options: OutputOptions) => {
      const client = program.version();
      const agent = await new Api().get<{ hotfn?: string }>('/version').then(
        ({ hotfn }) => hotfn ?? null,
        () => null,
      );
      printResult(
        options,
        { client, agent },
        `Client: ${client}\nAgent:  ${agent ?? 'not reachable'}`,
      );
    });
}
