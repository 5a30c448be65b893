import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { Daemon, freePort, output, tempDir } from './processes';

/**
 * A real sshd on loopback, whose key may only forward. `env` puts an `ssh` on the PATH that reads a
 * config, a key and known hosts of its own, as ssh finds the user's by their account and not by HOME.
 */
export async function startSshd() {
  const [dir, port] = [tempDir(), await freePort()];
  const file = (name: string) => join(dir, name);
  for (const key of ['host', 'user'])
    await output('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', file(key)]);
  const write = (name: string, ...lines: string[]) =>
    writeFileSync(file(name), `${lines.join('\n')}\n`);
  const publicKey = (name: string) => readFileSync(file(`${name}.pub`), 'utf8').trim();
  write('authorized_keys', `restrict,port-forwarding,command="false" ${publicKey('user')}`);
  write('known_hosts', `[127.0.0.1]:${port} ${publicKey('host')}`);
  write(
    'sshd_config',
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${file('host')}`,
    `AuthorizedKeysFile ${file('authorized_keys')}`,
    ...['PidFile none', 'StrictModes no', 'UsePAM yes'],
    ...['PasswordAuthentication no', 'KbdInteractiveAuthentication no'],
  );
  write(
    'config',
    ...['Host server', 'HostName 127.0.0.1', `Port ${port}`, 'Host *'],
    `IdentityFile ${file('user')}`,
    `UserKnownHostsFile ${file('known_hosts')}`,
    ...['IdentitiesOnly yes', 'IdentityAgent none', 'BatchMode yes', 'StrictHostKeyChecking yes'],
  );
  mkdirSync(file('bin'));
  const ssh = await output('sh', ['-c', 'command -v ssh']);
  write('bin/ssh', '#!/bin/sh', `exec ${ssh} -F ${file('config')} "$@"`);
  chmodSync(file('bin/ssh'), 0o755);

  // As root, sshd wants this folder, which its service would make.
  if (userInfo().uid === 0) mkdirSync('/run/sshd', { recursive: true });
  const daemon = new Daemon('/usr/sbin/sshd', ['-D', '-e', '-f', file('sshd_config')]);
  await daemon.waitFor(/Server listening/);
  return {
    port,
    user: userInfo().username,
    env: { PATH: `${file('bin')}:${process.env.PATH}` },
    logins: () => daemon.log.match(/Accepted publickey/g)?.length ?? 0,
    forgetHost: () => write('known_hosts'),
  };
}
