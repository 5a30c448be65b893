import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { createLogger } from 'winston';
import { newId } from '../../common/model/ids';
import { PROBE_IMAGE, ROOT } from '../support/build-images';
import { eventually } from '../support/http';
import { atEnd, docker, tempDir } from '../support/processes';

const DRIVER = join(ROOT, 'dist/agent/drivers/docker/driver');
const { DockerDriver } = require(DRIVER);

/** Echoes and prints what it is sent. `agent` makes it call the agent, and `exit` ends it. */
const SERVER = `
  const net = require('net');
  const { PORT, FN_LISTENER, FN_AGENT_SOCKET } = process.env;
  net.createServer((socket) => socket.on('data', (data) => {
    console.log('got ' + data);
    if (String(data) === 'exit') process.exit(7);
    if (String(data) === 'agent') net.connect(FN_AGENT_SOCKET).end('from inside');
    socket.write(data);
  })).listen(PORT ?? FN_LISTENER.slice('unix:'.length));`;

/** Starts the sandboxes, the last of them from a spare, and is killed as an agent might be. */
const EARLIER_AGENT = `
  const [path, options, specs] = JSON.parse(process.argv[1]);
  const driver = new (require(path).DockerDriver)({ ...options, log: console });
  const fromSpare = async (spec) => (await (await driver.spareFor(spec, false)).start()).use(spec);
  Promise.all(specs.map((spec) => (spec === specs.at(-1) ? fromSpare(spec) : driver.start(spec))))
    .then(() => setTimeout(() => process.kill(process.pid, 'SIGKILL'), 1000));`;

const options = { agentId: newId(), socketRoot: tempDir(), network: 'none' };
const names = async () => {
  const filter = `--filter=label=hotfn.agent=${options.agentId}`;
  return (await docker('ps', '--all', filter, '--format={{.Names}}')).split('\n').filter(Boolean);
};
let driver, specs, orphans, firstNames;
const sandboxes: Record<string, any> = {};

beforeAll(async () => {
  const log = createLogger({ silent: true });
  const image = { name: PROBE_IMAGE, pin: { id: PROBE_IMAGE } };
  const common = { image, owner: 'fn', memory: 128, tmpfs_size: 8, env: { SECRET: 'hidden' } };
  const server = { ...common, io: 'socket', command: ['node', '-e', SERVER] };
  specs = [
    { ...server, name: 'shop-api', callsAgent: true },
    { ...server, name: 'shop-job', command: ['node', '-e', 'process.exit(3)'] },
    { ...server, name: 'shop-un/wanted' },
    { ...server, name: 'shop-pipe', io: 'stdin' },
    { ...server, name: 'shop-web', io: 'port', port: 8080 },
  ];
  const args = ['-e', EARLIER_AGENT, JSON.stringify([DRIVER, options, specs])];
  const ended = await once(spawn(process.execPath, args, { stdio: 'inherit' }), 'exit');
  driver = new DockerDriver({ ...options, log });
  atEnd(() => driver.close());
  expect(ended).toEqual([null, 'SIGKILL']);
  firstNames = await names();
  orphans = await eventually(async () => {
    const listed = await driver.list();
    expect(listed.filter(({ isRunning }) => !isRunning)).toHaveLength(1);
    return listed;
  });
  for (const { id, spec } of orphans) {
    if (!spec.name.includes('wanted')) sandboxes[spec.name] = await driver.adopt(id);
  }
  driver.removeLeftovers();
  await eventually(async () => expect(await names()).toHaveLength(4));
});

async function send(name: string, message: string) {
  const socket = await eventually(() => sandboxes[name].endpoint.connect());
  socket.write(message);
  return socket;
}

test('containers are named after their functions', () => {
  expect(firstNames.map((name) => /^hotfn-(.+)-[0-9a-f]{4}$/.exec(name)?.[1]).sort()).toEqual([
    'shop-api',
    'shop-job',
    'shop-pipe',
    'shop-un-wanted',
    'shop-web',
    'shop-web-relay',
  ]);
});

test('a driver lists what an earlier one started, with its spec but not its variables', () => {
  const expected = specs
    .filter(({ io }) => io !== 'stdin')
    .map((spec) => ({ ...spec, env: undefined, network: 'none' }));
  const listed = orphans.map(({ spec }) => spec);
  expect(listed.sort((a, b) => a.name.localeCompare(b.name))).toEqual(expected);
});

test('a container is adopted only once', async () => {
  expect(await driver.list()).toEqual([]);
  await expect(driver.adopt(sandboxes['shop-api'].id)).rejects.toMatchObject({ code: 'not_found' });
});

test('an adopted container calls the new agent', async () => {
  await send('shop-api', 'agent');
  const [socket] = await once(sandboxes['shop-api'].agentConnections, 'data');
  expect(await text(socket)).toBe('from inside');
});

test.each(['shop-api', 'shop-web'])('%s answers, prints and reports its exit', async (name) => {
  const socket = await send(name, 'hello');
  expect(String(await once(socket, 'data'))).toBe('hello');
  socket.write('exit');
  expect(await text(sandboxes[name].stdout)).toContain('got hello\ngot exit\n');
  expect((await sandboxes[name].exited).code).toBe(7);
});

test('one that ended while there was no agent gives its exit code', async () => {
  expect((await sandboxes['shop-job'].exited).code).toBe(3);
});

test('stopping the adopted ones leaves no container and no file', async () => {
  await Promise.all(Object.values(sandboxes).map((sandbox) => sandbox.stop()));
  expect([await names(), readdirSync(options.socketRoot)]).toEqual([[], []]);
});
