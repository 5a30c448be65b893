import { cpSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { writeFolder } from './deploy-folder';
import { program } from './postgres';
import { docker, output } from './processes';

/** Copies files and folders of this machine under `root`, and the libraries that `programs` among them load. */
export async function copyFromDebian(root: string, paths: string[], programs: string[]) {
  const libraries = (await output('ldd', programs)).match(/\/\S+(?= \(0x)/g);
  for (const path of [...paths, ...programs, ...libraries]) {
    cpSync(realpathSync(path), join(root, path), { recursive: true, dereference: true });
  }
}

/** Builds a stand-in for an official image from Debian's packages, since no registry is at hand. */
export async function buildDebianImage(
  tag: string,
  paths: string[],
  programs: string[],
  lines: string[] = [],
) {
  const folder = writeFolder({
    Dockerfile: ['FROM hotfn/python', 'COPY root/ /', ...lines].join('\n'),
  });
  await copyFromDebian(join(folder, 'root'), paths, programs);
  await docker('build', '--quiet', '--tag', tag, folder);
  return tag;
}

/** Like the official image, it makes a database in $PGDATA at its first start, and has a socket in /var/run/postgresql. */
export function buildPostgresImage() {
  const bin = dirname(program('postgres'));
  const version = dirname(bin).split('/').at(-1);
  const start = `if [ ! -e "$PGDATA/PG_VERSION" ]; then
      echo "$POSTGRES_PASSWORD" >/tmp/password
      initdb --pwfile /tmp/password --encoding UTF8
      echo host all all all scram-sha-256 >>"$PGDATA/pg_hba.conf"
    fi
    exec postgres -h '*'`;
  return buildDebianImage(
    'hotfn-test/postgres-server',
    [
      `/usr/share/postgresql/${version}`,
      '/usr/share/zoneinfo/UTC',
      `${dirname(bin)}/lib/plpgsql.so`,
      `${dirname(bin)}/lib/dict_snowball.so`,
    ],
    ['postgres', 'initdb', 'pg_isready', 'psql', 'pg_restore'].map((name) => join(bin, name)),
    [
      `ENV PATH=${bin}:$PATH`,
      'RUN echo postgres:x:999:999::/var/lib/postgresql:/bin/sh >> /etc/passwd',
      'VOLUME /var/lib/postgresql/data',
      'STOPSIGNAL SIGINT',
      `CMD ${JSON.stringify(['sh', '-ec', start])}`,
    ],
  );
}
