// One machine is set up as docs/guides/production.md says, and then each test goes on from the last.
// new-server.ts lists what stands in for the internet.
import { ROOT } from '../support/agent';
import type { Machine } from './machine';
import { followPage, newServer, npmInstall, printedBlocks } from './new-server';
import { API_URL, NOTES_URL, patiently, Shop } from './shop';

const HELLO = { message: 'Hello World' };

let machine: Machine;
let shop: Shop;

beforeAll(async () => {
  machine = await newServer({ current: ROOT, next: ROOT });
  shop = new Shop(machine);
});

/** What must stay the same when the agent is replaced. */
const kept = async () => ({
  containers: await shop.untilRunning(),
  notes: await shop.notes(),
  mainPid: await shop.unit('MainPID'),
});

const changeSettings = (expression: string) =>
  machine.output(`sudo sed -i '${expression}' /etc/hotfn/env`);

async function expectWorkerLogGoesOn(): Promise<void> {
  const before = (await shop.ticks()).at(-1) ?? 0;
  const ticks = await patiently(async () => {
    const now = await shop.ticks();
    expect(now.at(-1)).toBeGreaterThan(before);
    return [...new Set(now)];
  });
  expect(ticks).toEqual(ticks.map((_, at) => ticks[0] + at));
}

test('the first section of the page ends with an answer over HTTPS', async () => {
  expect(JSON.parse(await followPage(machine, ROOT, 'current'))).toEqual(HELLO);
  expect(await machine.output('stat -f -c %T /sys/fs/cgroup')).toBe('cgroup2fs');
  const status = await machine.output(`cat /proc/${await shop.unit('MainPID')}/status`);
  expect(status).toMatch(/^CapBnd:\s0+$.*^NoNewPrivs:\s1$.*^Seccomp:\s2$/ms);
  const management = 'curl -sS -o /dev/null -w %{http_code} https://api.shop.example/v2/apps';
  expect(await machine.output(management)).toBe('404');
});

test('a server with a volume and min_instances, and a worker, are deployed', async () => {
  await shop.hotfn('deploy --app shop --local shop');
  await shop.untilRunning();
  expect(await shop.curl(`-X PUT -d first ${NOTES_URL}`)).toMatchObject({ note: 'first' });
});

test('systemctl reload applies a changed setting, and no call fails', async () => {
  const before = await kept();
  await changeSettings('$a HOTFN_CAPACITY=2345');
  await shop.withNoFailedCall(() => machine.output('sudo systemctl reload hotfn'));
  expect(await shop.api('/v2/status')).toMatchObject({ capacity_mb: 2345 });
  expect(await kept()).toEqual(before);
  await expectWorkerLogGoesOn();
});

test('a reload with a bad setting fails, says why, and leaves the agent serving', async () => {
  const before = await kept();
  await changeSettings('$a HOTFN_MAX_TIMEOUT=soon');
  try {
    await shop.withNoFailedCall(async () =>
      expect(await machine.run('sudo systemctl reload hotfn')).toMatchObject({ code: 1 }),
    );
    expect(await machine.output('sudo journalctl -u hotfn')).toMatch(/old one goes on.*soon/);
    const { code, stderr } = await machine.run('sudo hotfn service install');
    expect([code, stderr]).toEqual([1, expect.stringMatching(/old one goes on.*soon/)]);
  } finally {
    await changeSettings('/HOTFN_MAX_TIMEOUT=soon/d');
  }
  expect(await kept()).toEqual(before);
});

test('service install upgrades to a new package, and no call fails', async () => {
  const before = await kept();
  const file = '/usr/local/packages/next/lib/node_modules/hotfn/dist/common/model/version.js';
  await machine.output(
    `sudo sed -i "s/exports.VERSION = '.*'/exports.VERSION = '99.0.0'/" ${file}`,
  );
  await shop.withNoFailedCall(async () => {
    const printed = await machine.output(`${npmInstall('next')}\nsudo hotfn service install`);
    expect(printed).toContain('with no outage');
  });
  expect(await shop.api('/v2/status')).toMatchObject({ version: '99.0.0', capacity_mb: 2345 });
  expect(await kept()).toEqual(before);
  await expectWorkerLogGoesOn();
});

test.each([
  ['the agent that has replaced another', 'pgrep --newest --uid hotfn --full "main.js start"'],
  ['the process that systemd started', 'systemctl show hotfn --value --property MainPID'],
])('after kill -9 of %s, a new one adopts the containers', async (_, findPid) => {
  const before = await kept();
  await machine.output(`sudo kill -9 $(${findPid})`);
  await patiently(async () => expect(await shop.unit('MainPID')).not.toBe(before.mainPid));
  expect(await kept()).toEqual({ ...before, mainPid: expect.any(String) });
  await expectWorkerLogGoesOn();
});

test('a server that runs out of memory is reported, and started again', async () => {
  const before = await kept();
  const answer = await machine.output(
    `curl -sS -X POST -w ' %{http_code}' ${NOTES_URL}exhaust-memory`,
  );
  expect(answer).toMatch(/ 502$/);
  await patiently(async () => {
    const { functions } = await shop.api('/v2/status');
    expect(functions[1].last_error.message).toMatch(/memory/);
  });
  const after = await kept();
  expect(after.notes).toEqual({
    note: 'first',
    instance: expect.not.stringMatching(before.notes.instance),
  });
  expect([after.mainPid, after.containers.ticker]).toEqual([
    before.mainPid,
    before.containers.ticker,
  ]);
});

describe.each([
  ['a restart of Docker', () => machine.output('sudo systemctl restart docker')],
  ['a reboot', () => machine.reboot()],
])('after %s', (event, cause) => {
  test('the worker and min_instances come back by themselves, with the volume', async () => {
    const before = await shop.untilRunning();
    await shop.curl(`-X PUT -d 'before ${event}' ${NOTES_URL}`);
    await cause();
    const after = await shop.untilRunning();
    expect(after.notes).not.toEqual(before.notes);
    expect(after.ticker).not.toEqual(before.ticker);
    expect(await shop.notes()).toMatchObject({ note: `before ${event}` });
    expect(await shop.curl(API_URL)).toEqual(HELLO);
    await expectWorkerLogGoesOn();
  });
});

test('the page’s backup and restore bring back the database and the volume', async () => {
  const [backup, restore] = printedBlocks(ROOT, 'Backups')[0].split('\n\n');
  await shop.curl(`-X PUT -d saved ${NOTES_URL}`);
  await machine.output(backup);
  await shop.curl(`-X PUT -d lost ${NOTES_URL}`);
  await shop.hotfn('delete function shop api');
  await machine.output(restore);
  await shop.untilRunning();
  expect(await shop.curl(API_URL)).toEqual(HELLO);
  expect(await shop.notes()).toMatchObject({ note: 'saved' });
  expect(await shop.curl(`-X PUT -d again ${NOTES_URL}`)).toMatchObject({ note: 'again' });
});

test('systemctl stop leaves no container, even after a reload', async () => {
  await machine.output('sudo systemctl reload hotfn && sudo systemctl stop hotfn');
  expect([await shop.unit('ActiveState'), await shop.unit('Result')]).toEqual([
    'inactive',
    'success',
  ]);
  expect(await machine.output('docker ps --all --quiet')).toBe('');
});
