import type { Command } from 'commander';

export function register(program: Command): void {
  program
    .command('faaslang')
    .description('work with FaaSlang services')
    .command('definition')
    .description('print the definition of a function as JSON, without running it')
    .argument('<file>', 'a .js file, or a definition.json to validate')
    .action(async (file: string) => {
      const { readDefinition } = await import('../faaslang/service.js');
      console.log(JSON.stringify(readDefinition(file), null, 2));
    });
}
