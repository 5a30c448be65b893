import { type Command, InvalidArgumentError } from 'commander';
import { Api } from '../api/client';
import { print, say } from '../output';
import { wholeNumber } from './options';

function port(text: string): number {
  if (wholeNumber(text) > 65_535) throw new InvalidArgumentError('It must be at most 65535.');
  return Number(text);
}

export function register(program: Command): void {
  program
    .command('console')
    .description('Serve a web page, on this machine only, that shows what the agent is doing')
    .option(
      '--port <port>',
      'where to serve it (default: 8090, or any port if that is taken)',
      port,
    )
    .action(async (options: { port?: number }) => {
      const { address } = new Api();
      const { startConsole } = await import('../console/server.js');
      const { url } = await startConsole((signal) => new Api(process.env, signal), options.port);
      say(`The console for ${address} is at this URL, which holds its key. Ctrl-C stops it.`);
      print(url);
    });
}
