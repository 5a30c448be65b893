import type { Command } from 'commander';
import { type ProxyFlags, runProxy } from '../servers';
import { addOptions, exitAfter, flag, listFlag, numberFlag, serverOptions } from './server-options';

export function register(program: Command): void {
  const options = [
    listFlag('--agents <urls>', 'the agents, as http://host:port'),
    listFlag(
      '--dns <name:port>',
      'a name whose every address is an agent, such as tasks.agent:8080',
    ),
    ...serverOptions(),
    numberFlag(
      '--spill-at <calls>',
      'calls in flight on an agent before its functions spread',
      1,
    ).default(16),
    flag('--expose-management', 'also forward management, which still needs the admin token'),
    flag('--tls-cert <file>', 'serve HTTPS with this certificate chain, in PEM'),
    flag('--tls-key <file>', 'its private key'),
  ];
  const command = program
    .command('proxy')
    .description('Run the reverse proxy in front of several agents')
    .action((flags: ProxyFlags) => exitAfter(runProxy(flags)));
  addOptions(command, options);
}
