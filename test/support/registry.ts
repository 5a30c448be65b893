import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { atEnd, docker, freePort, output, run, tempDir } from './processes';

export const [USER, PASSWORD] = ['ada', 'pass:wörd'];

/**
 * Debian's registry, in a container on the engine's own loopback: the one address that an engine
 * reaches from any network namespace, and trusts without TLS.
 */
export async function startRegistry(): Promise<string> {
  const [root, address] = [tempDir(), `127.0.0.1:${await freePort()}`];
  const binary = await output('sh', ['-c', 'command -v docker-registry']);
  for (const path of [binary, ...((await run('ldd', [binary])).stdout.match(/\/\S+/g) ?? [])]) {
    mkdirSync(join(root, dirname(path)), { recursive: true });
    copyFileSync(path, join(root, path));
  }
  const config = {
    version: '0.1',
    storage: { filesystem: { rootdirectory: '/data' } },
    http: { addr: address },
    auth: { htpasswd: { realm: 'test', path: '/passwords' } },
  };
  writeFileSync(join(root, 'config.yml'), JSON.stringify(config));
  writeFileSync(join(root, 'passwords'), await output('htpasswd', ['-Bbn', USER, PASSWORD]));

  const image = await importFolder(root);
  const id = await docker(
    'run',
    '--detach',
    '--network=host',
    image,
    binary,
    'serve',
    '/config.yml',
  );
  atEnd(() => docker('rm', '--force', id));
  return address;
}

async function importFolder(root: string): Promise<string> {
  const image = await output('sh', ['-c', 'tar -c -C "$0" . | docker import -', root]);
  atEnd(() => run('docker', ['rmi', image]));
  return image;
}
