import { execFileSync, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../common';
import { CliError } from '../errors';
import { withControlPath } from '../servers';
import { restartAgent } from './restart';
import { DATA_FOLDER, SERVICE_FILES } from './unit';

const PREPARATION = [
  ['systemd-sysusers', SERVICE_FILES.users],
  ['systemd-tmpfiles', '--create', SERVICE_FILES.permissions],
  ['systemctl', 'daemon-reload'],
  ['systemctl', 'enable', 'hotfn'],
] as const;

/** Enough for a long migration. */
const START_MS = 600_000;
const POLL_MS = 500;

/** Has systemd run the service whose files are written. A running agent is replaced with no outage. */
export async function activateService(): Promise<'started' | 'reloaded'> {
  for (const [program, ...args] of PREPARATION) run(program, args);
  // An agent of 0.2.0 has no control socket, and has to be stopped.
  if (property('ActiveState') === 'active' && (await hasControlSocket())) {
    // The unit's reload does the same, but leaves the reason for a failure among the functions' output.
    await restartAgent(DATA_FOLDER).catch((error: unknown) => {
      throw new CliError(`the files are written, but ${messageOf(error)}`);
    });
    return 'reloaded';
  }
  const since = Date.now();
  run('systemctl', ['restart', 'hotfn']);
  if (await comesUp()) return 'started';
  throw failure(since, 'the agent did not start. `journalctl -u hotfn` has its log');
}

/** systemd calls the service started as soon as it has a process, even one that fails at once. */
async function comesUp(): Promise<boolean> {
  const pid = property('MainPID');
  const deadline = Date.now() + START_MS;
  // The agent opens its port just after the control socket, so it is looked at once more after that.
  let wasOpen = false;
  while (pid !== '0' && property('MainPID') === pid && Date.now() < deadline) {
    const isOpen = await hasControlSocket();
    if (isOpen && wasOpen) return true;
    wasOpen = isOpen;
    await sleep(POLL_MS);
  }
  return false;
}

function hasControlSocket(): Promise<boolean> {
  return withControlPath(DATA_FOLDER, async (path) => {
    const socket = connect(path);
    await once(socket, 'connect');
    socket.destroy();
    return true;
  }).catch(() => false);
}

function property(name: string): string {
  const args = ['show', 'hotfn', '--value', `--property=${name}`];
  return spawnSync('systemctl', args, { encoding: 'utf8' }).stdout.trim();
}

/** Prints the end of the service's log, which has the reason. */
function failure(since: number, problem: string): CliError {
  const filter = ['--unit=hotfn', `--since=@${Math.floor(since / 1000)}`, '--lines=10'];
  spawnSync('journalctl', ['--sync']);
  spawnSync('journalctl', [...filter, '--no-pager', '--output=cat'], { stdio: ['ignore', 2, 2] });
  return new CliError(`the files are written, but ${problem}`);
}

function run(program: string, args: string[]): void {
  try {
    execFileSync(program, args, { stdio: ['ignore', 2, 2] });
  } catch (error) {
    throw new CliError(
      `the files are written, but the service is not running: ${messageOf(error)}`,
    );
  }
}
