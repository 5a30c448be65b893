import type { Command } from 'commander';
import { VERSION } from '../common';
import * as alerts from './commands/alerts';
import * as apps from './commands/apps';
import * as backup from './commands/backup';
import * as calls from './commands/calls';
import * as completion from './commands/completion';
import * as config from './commands/config';
import * as webConsole from './commands/console';
import * as contexts from './commands/contexts';
import * as develop from './commands/develop';
import * as emit from './commands/emit';
import * as faaslang from './commands/faaslang';
import * as functions from './commands/functions';
import * as history from './commands/history';
import * as invoke from './commands/invoke';
import * as logs from './commands/logs';
import { verboseOption } from './commands/options';
import * as previews from './commands/previews';
import * as proxy from './commands/proxy';
import * as restart from './commands/restart';
import * as revisions from './commands/revisions';
import * as run from './commands/run';
import * as scale from './commands/scale';
import * as secrets from './commands/secrets';
import * as service from './commands/service';
import * as start from './commands/start';
import * as status from './commands/status';
import * as system from './commands/system';
import * as tokens from './commands/tokens';
import * as traffic from './commands/traffic';
import * as triggers from './commands/triggers';
import { addVerbs } from './commands/verbs';
import * as volumes from './commands/volumes';
import { StrictCommand } from './strict-command';

const FOOTER = `
A first function, and then its deploy to \`hotfn start\` in another terminal:
  hotfn init --template node hello
  hotfn dev hello
  hotfn deploy --app demo --create-app --local hello
  hotfn invoke demo hello -d '{"name":"you"}'

Environment:
  HOTFN_API_URL, FN_API_URL  the agent (default: http://127.0.0.1:8080)
  HOTFN_TOKEN, FN_TOKEN      its token
  FN_REGISTRY                where deploy pushes images`;

/** Every run loads all of commands/, so a file there imports anything heavy inside its action. */
export function createProgram(): Command {
  const program = new StrictCommand('hotfn')
    .description('Run functions in hot Docker containers on your own machines')
    .version(VERSION)
    .addOption(verboseOption())
    .enablePositionalOptions()
    .showHelpAfterError('Add --help for usage.')
    .configureHelp({ subcommandTerm: nameWithAbbreviation })
    .addHelpText('after', FOOTER);

  program.commandsGroup('Write and deploy:');
  develop.register(program);
  faaslang.register(program);

  program.commandsGroup('Call and watch:');
  for (const command of [invoke, emit, status, logs, calls, history, webConsole])
    command.register(program);

  program.commandsGroup('Manage:');
  const verbs = addVerbs(program);
  for (const object of [apps, functions, triggers, config, previews, volumes])
    object.register(verbs);
  revisions.register(program, verbs);
  contexts.register(program, verbs);
  for (const command of [traffic, scale, run, secrets, tokens, alerts]) command.register(program);

  program.commandsGroup('Operate:');
  for (const command of [start, restart, proxy, service, backup, system]) command.register(program);
  completion.register(program);
  contexts.addContextFlag(program);
  return program.helpCommand(true);
}

function nameWithAbbreviation(command: Command): string {
  const [shortest] = command.aliases().toSorted((a, b) => a.length - b.length);
  const name = command.name();
  return shortest && shortest.length < name.length ? `${name}, ${shortest}` : name;
}
