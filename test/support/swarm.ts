// Two private engines, joined by a virtual cable into a swarm that runs images/agent/stack.yml.
import { once } from 'node:events';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { PROBE_IMAGE, ROOT } from './build-images';
import { program } from './postgres';
import { atEnd, Daemon, docker, output, tempDir } from './processes';

const ENGINE = join(ROOT, 'scripts/private-engine.sh');
const AGENT_IMAGE = 'hotfn-test/agent';
const POSTGRES_IMAGE = 'hotfn-test/postgres';

async function startNode(address: string) {
  const dir = await output(ENGINE, ['start']);
  atEnd(() => output(ENGINE, ['stop', dir]));
  const socket = join(dir, 'docker.sock');
  return {
    dir,
    socket,
    address,
    docker: (args: string[], options = {}) =>
      output('docker', ['--host', `unix://${socket}`, ...args], options),
    ip: (command: string) => output(ENGINE, ['exec', dir, 'ip', ...command.split(' ')]),
  };
}

/** It starts as the official image does, and runs this machine's PostgreSQL from a mount of /usr. */
async function buildPostgresImage() {
  const root = tempDir();
  for (const name of ['bin', 'lib', 'lib64']) symlinkSync(`usr/${name}`, join(root, name));
  for (const name of ['etc', 'var/lib/postgresql/data'])
    mkdirSync(join(root, name), { recursive: true });
  writeFileSync(join(root, 'etc/passwd'), 'postgres:x:999:999::/:/bin/sh\n');
  const script = `cd /var/lib/postgresql/data
    if [ ! -d db ]; then
      ${program('initdb')} -D db -U "$POSTGRES_USER" --pwfile "$POSTGRES_PASSWORD_FILE" -A scram-sha-256 -E UTF8
      echo "create database $POSTGRES_USER" | ${program('postgres')} --single -D db postgres
      echo 'host all all all scram-sha-256' >>db/pg_hba.conf
    fi
    exec ${program('postgres')} -D db -h '*' -k ''`;
  writeFileSync(join(root, 'start'), script);
  const changes = `-c 'USER 999' -c 'CMD ["/bin/sh", "-e", "/start"]'`;
  const tar = `tar -C "$1" --owner=999 --group=999 --mode=a+rX -c .`;
  await output('sh', ['-c', `${tar} | docker import ${changes} - ${POSTGRES_IMAGE}`, 'sh', root]);
}

/** A port on loopback that leads to port 8080 in a node's network namespace. */
async function reach({ dir }: { dir: string }) {
  const path = join(tempDir(), 'proxy.sock');
  const inside = `net.createServer({ allowHalfOpen: true }, (client) => stream.pipeline(client, net.connect(8080, '127.0.0.1'), client, () => {}))
    .listen(process.argv[1], () => console.log('listening'))`;
  await new Daemon(ENGINE, ['exec', dir, 'node', '-e', inside, path]).waitFor(/listening/);
  const server = createServer((client) => {
    const upstream = connect(path).on('error', () => client.destroy());
    client
      .on('error', () => upstream.destroy())
      .pipe(upstream)
      .pipe(client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  atEnd(() => void server.close());
  return `http://127.0.0.1:${(server.address() as { port: number }).port}`;
}

/** `url` is the manager's proxy. The manager also has PostgreSQL. */
export async function startSwarm(token: string) {
  await output(join(ROOT, 'scripts/build-agent-image.sh'), [AGENT_IMAGE], {
    env: { HOTFN_OFFLINE: '1' },
  });
  await buildPostgresImage();
  const runtimes = (await docker('images', '--format={{.Repository}}:{{.Tag}}', 'hotfn/*')).split(
    '\n',
  );
  const folder = tempDir();
  const archive = join(folder, 'images.tar');
  await docker('save', '--output', archive, AGENT_IMAGE, POSTGRES_IMAGE, PROBE_IMAGE, ...runtimes);

  const [manager, worker] = [await startNode('10.99.0.1'), await startNode('10.99.0.2')];
  await manager.ip(
    `link add cable type veth peer name cable netns ${worker.dir.split('/').at(-1)}`,
  );
  for (const node of [manager, worker]) {
    await node.ip(`address add ${node.address}/24 dev cable`);
    await node.ip('link set cable up');
    await node.docker(['load', '--input', archive]);
  }
  await manager.docker(['swarm', 'init', '--advertise-addr', manager.address]);
  const invitation = await manager.docker(['swarm', 'join-token', '--quiet', 'worker']);
  await worker.docker(['swarm', 'join', '--token', invitation, manager.address]);
  for (const node of [manager, worker]) {
    const id = await node.docker(['info', '--format={{.Swarm.NodeID}}']);
    symlinkSync(node.socket, join(folder, `${id}.sock`));
    await manager.docker([
      'node',
      'update',
      '--label-add',
      `hotfn.postgres=${node === manager}`,
      id,
    ]);
  }
  const secrets = { token, secrets_key: 'the key of this swarm', db_password: 'a password' };
  for (const [name, input] of Object.entries(secrets)) {
    await manager.docker(['secret', 'create', `hotfn_${name}`, '-'], { input });
  }

  // Neither engine's socket is where the stack expects it.
  const socket = {
    type: 'bind',
    source: `${folder}/{{.Node.ID}}.sock`,
    target: '/var/run/docker.sock',
  };
  const services = {
    agent: { volumes: [socket], environment: { HOTFN_OFFLINE: '1', HOTFN_CAPACITY: '2048' } },
    postgres: { volumes: ['/usr:/usr:ro'] },
  };
  writeFileSync(join(folder, 'here.yml'), JSON.stringify({ version: '3.8', services }));
  const files = ['-c', join(ROOT, 'images/agent/stack.yml'), '-c', join(folder, 'here.yml')];
  await manager.docker(['stack', 'deploy', '--resolve-image=never', ...files, 'hotfn'], {
    env: { HOTFN_IMAGE: AGENT_IMAGE, POSTGRES_IMAGE, HOTFN_EXPOSE_MANAGEMENT: 'true' },
  });
  return { manager, worker, url: await reach(manager) };
}
