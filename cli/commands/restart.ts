import type { Command } from 'commander';
import { type OutputOptions, printResult } from '../output';
import { outputOption } from './options';

export function register(program: Command): void {
  program
    .command('restart')
    .description('Replace the running agent with the version now installed, with no outage')
    .option('--data-dir <folder>', 'ask the agent of this folder on this machine, with no token')
    .addOption(outputOption())
    .action(async (options: OutputOptions & { dataDir?: string }) => {
      const agent = await (await import('../service/restart.js')).restartAgent(options.dataDir);
      printResult(
        options,
        agent,
        `Restarted: hotfn ${agent.version} serves, as process ${agent.pid}`,
      );
    });
}
