import type { Command } from 'commander';
import { printJson } from '../output';

export function register(program: Command): void {
  program
    .command('faaslang')
    .description('Work with FaaSlang services')
    .command('definition')
    .description('Print the definition of a function as JSON, without running it')
    .argument('<file>', 'a .js file, or a definition.json to validate')
    .action(async (file: string) => {
      const { readDefinition } = await import('../project/faaslang-service.js');
      printJson(readDefinition(file));
    });
}
