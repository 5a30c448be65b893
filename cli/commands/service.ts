import { type Command, Option } from 'commander';
import type { InstallOptions } from '../service/install';

export function register(program: Command): void {
  program
    .command('service')
    .description('Run the agent under systemd')
    .command('install')
    .description('Install and start a hardened unit, with a generated admin token')
    .addOption(new Option('--print', 'only print the unit').conflicts('root'))
    .option('--root <folder>', 'write the files under this folder, and start nothing')
    .action(async (options: InstallOptions) =>
      (await import('../service/install.js')).installService(options),
    );
}
