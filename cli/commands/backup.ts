import type { Command } from 'commander';
import { print, say, warn } from '../output';
import { loadBackups } from '../servers';
import { flag } from './server-options';

interface DataOptions {
  dataDir?: string;
  db?: string;
  dbPasswordFile?: string;
  force?: boolean;
  volumesOnly?: boolean;
}

function withDataFlags(command: Command): Command {
  return command
    .addOption(flag('--data-dir <folder>', 'the agent’s (default: ~/.local/share/hotfn)'))
    .addOption(flag('--db <url>', 'the agent’s, if it has one'))
    .addOption(flag('--db-password-file <file>', 'read the password for --db from a file'));
}

export function register(program: Command): void {
  withDataFlags(program.command('backup'))
    .description(
      'Save the database, the secrets key and the volumes of an agent on this machine, while it runs',
    )
    .argument('[file]', 'where to (default: hotfn-DATE-TIME.tar.gz)')
    .action(async (given: string | undefined, options: DataOptions) => {
      const time = new Date().toISOString().slice(0, 19).replace(/\D/g, '');
      const file = given ?? `hotfn-${time.slice(0, 8)}-${time.slice(8)}.tar.gz`;
      const { hasKey, absentVolumes } = await (await loadBackups()).backUp(file, options);
      if (absentVolumes.length > 0)
        warn(
          `this engine does not have ${absentVolumes.join(', ')}; in a cluster, back up on each app’s home`,
        );
      if (!hasKey) warn('the data folder has no secrets key; keep the agent’s --secrets-key too');
      print(file);
    });

  withDataFlags(program.command('restore'))
    .description('Put a backup in the data folder of an agent that is stopped')
    .argument('<file>')
    .option(
      '-f, --force',
      'replace a database and volumes that are there, and keep them in a folder',
    )
    .option('--volumes-only', 'for a further node of a cluster: leave the database as it is')
    .action(async (file: string, options: DataOptions) => {
      const { hasKey, replaced } = await (await loadBackups()).restore(file, options);
      if (!hasKey)
        warn('the backup has no secrets key; start the agent with the same --secrets-key');
      if (replaced) say(`What was there is now in ${replaced}`);
      print(`Restored ${file}`);
    });
}
