import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { messageOf } from '../../common';
import { CliError } from '../errors';
import { print, say, warn } from '../output';
import { activateService } from './activate';
import { PERMISSIONS, SERVICE_FILES, SETTINGS, unitFor, USERS } from './unit';

export interface InstallOptions {
  print?: boolean;
  root?: string;
}

/** The unit's ProtectHome and PrivateTmp hide these. */
const HIDDEN = /^\/(home|root|run\/user|tmp|var\/tmp)\//;

const DONE = { started: 'Installed and started', reloaded: 'Installed, with no outage,' };

/** Safe to run again, as after an upgrade: the token and the settings stay. */
export async function installService(options: InstallOptions): Promise<void> {
  const node = process.execPath;
  const script = realpathSync(join(__dirname, '../main.js'));
  const unit = unitFor(node, script);
  const isLive = !options.print && options.root === undefined;
  const hidden = [node, script].find((path) => HIDDEN.test(path));
  if (hidden) {
    const problem = `the service cannot read ${hidden}; install Node and hotfn for all users, as under /usr/local`;
    if (isLive) throw new CliError(problem);
    warn(problem);
  }
  if (options.print) return print(unit.trimEnd());
  if (isLive) checkMachine();

  const at = (path: string): string => join(options.root ?? '/', path);
  const { token, settings } = SERVICE_FILES;
  if (!existsSync(at(token))) write(at(token), `${randomBytes(24).toString('hex')}\n`, 0o600);
  if (!existsSync(at(settings))) write(at(settings), SETTINGS, 0o600);
  write(at(SERVICE_FILES.users), USERS, 0o644);
  write(at(SERVICE_FILES.permissions), PERMISSIONS, 0o644);
  write(at(SERVICE_FILES.unit), unit, 0o644);
  const done = isLive ? DONE[await activateService()] : 'Wrote';
  print(`${done} ${at(SERVICE_FILES.unit)}`);
  say(`To manage the agent: export HOTFN_TOKEN=$(sudo cat ${at(token)})`);
}

function checkMachine(): void {
  if (process.getuid?.() !== 0)
    throw new CliError('run this as root, or add --print to see the unit');
  if (!existsSync('/run/systemd/system')) throw new CliError('this machine does not run systemd');
  try {
    execFileSync('getent', ['group', 'docker'], { stdio: 'ignore' });
  } catch {
    throw new CliError('this machine has no group named docker; install Docker first');
  }
}

function write(path: string, text: string, mode: number): void {
  try {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text, { mode, flush: true });
  } catch (error) {
    throw new CliError(`cannot write ${path}: ${messageOf(error)}`);
  }
}
