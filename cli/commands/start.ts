import { parseArgs } from 'node:util';
import type { Command } from 'commander';
import { EXPOSURES, messageOf } from '../../common';
import { type AgentFlags, DRIVERS, reportFailure, runAgent } from '../servers';
import { applySettings } from '../service/settings-file';
import { addOptions, exitAfter, flag, numberFlag, serverOptions } from './server-options';

export function register(program: Command): void {
  const options = [
    ...serverOptions(),
    flag('--settings-file <file>', 'variables such as HOTFN_SPARES=2, read again at each restart'),
    flag('--data-dir <folder>', 'where the agent keeps its files (default: ~/.local/share/hotfn)'),
    flag('--db <url>', 'postgres://… or sqlite://PATH (default: SQLite in the data folder)'),
    flag('--db-password-file <file>', 'read the password for --db from a file'),
    flag('--driver <driver>', 'what runs functions; process has no isolation')
      .choices(Object.keys(DRIVERS))
      .default('docker'),
    flag('--token <token>', 'the admin token; needed off loopback'),
    flag('--token-file <file>', 'read the admin token from a file'),
    flag('--expose <routes>', 'what anyone may call, for functions that have no `expose`')
      .choices(EXPOSURES)
      .default('all'),
    flag('--secrets-key <key>', 'encrypts secrets (default: a key in the data folder)'),
    flag('--secrets-key-file <file>', 'read that key from a file'),
    flag('--network <name>', 'Docker network for functions, or none (default: the engine’s)'),
    flag(
      '--allow-new-privileges',
      'run functions without no-new-privileges, as Docker’s snap needs',
    ),
    flag('--socket-dir <folder>', 'where functions’ sockets go (default: in the data folder)'),
    numberFlag(
      '--capacity <MB>',
      'memory for all containers (default: 80% of the machine’s)',
      6,
      2 ** 31,
    ),
    numberFlag('--max-containers <count>', 'the most containers at once', 1).default(256),
    numberFlag(
      '--spares <count>',
      'multiplies the containers that are started ahead of need; 0 for none',
      0,
      100,
    ).default(1),
    numberFlag('--max-memory <MB>', 'the largest memory of a function', 6).default(8192),
    numberFlag('--max-timeout <seconds>', 'the largest timeout of a function', 1).default(300),
    numberFlag('--max-idle-timeout <seconds>', 'the largest idle_timeout of a function', 1).default(
      3600,
    ),
    numberFlag('--max-request-size <MB>', 'the largest body of a call', 1).default(4096),
    numberFlag(
      '--max-queued <count>',
      'the most asynchronous calls queued for a function',
      1,
      2 ** 31,
    ).default(100_000),
    numberFlag(
      '--max-blocked <seconds>',
      'how long a queued call waits for an agent that can start its function',
      1,
      2 ** 31,
    ).default(86_400),
    flag('--registry <registry>', 'where remote builds are pushed; a cluster needs one for them'),
    numberFlag('--max-builds <count>', 'the most remote builds at once; 0 for none', 0, 64).default(
      2,
    ),
    numberFlag('--build-memory <MB>', 'the memory of each remote build', 32).default(2048),
    numberFlag('--build-timeout <seconds>', 'the longest remote build', 1).default(900),
    numberFlag('--keep-records <count>', 'call records kept for each function', 0, 2 ** 31).default(
      100_000,
    ),
    numberFlag('--keep-days <days>', 'how long records and logs are kept', 1).default(7),
  ];
  let environment = (): NodeJS.ProcessEnv => process.env;
  const command = program
    .command('start')
    .description('Run the agent')
    .addHelpText('after', '\nDOCKER_HOST, FN_PORT and FN_DB_URL are honoured too.')
    .exitOverride(({ message, exitCode }) => {
      if (exitCode !== 0) reportFailure(message.replace(/^error: /, ''));
    })
    .action((flags: AgentFlags) => exitAfter(runAgent(flags, undefined, environment).catch(fail)));
  addOptions(command, options);
  // Before the flags are read, since each may come from a variable in the file.
  program.hook('preSubcommand', (_program, chosen) => {
    if (chosen !== command) return;
    try {
      environment = applySettings(settingsFileIn(program.args));
    } catch (error) {
      fail(error);
    }
  });
}

function settingsFileIn(args: string[]): string | undefined {
  const options = { 'settings-file': { type: 'string' } } as const;
  const file = parseArgs({ args, options, strict: false }).values['settings-file'];
  return typeof file === 'string' ? file : process.env.HOTFN_SETTINGS_FILE;
}

function fail(error: unknown): never {
  reportFailure(messageOf(error));
  throw error;
}
