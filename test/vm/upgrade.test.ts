// A machine is set up with an earlier release, whose built checkout PREVIOUS names, and then upgraded.
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { ROOT } from '../support/agent';
import { eventually } from '../support/http';
import { type Machine, PATIENCE_MS } from './machine';
import { followPage, newServer, npmInstall } from './new-server';
import { API_URL, Shop } from './shop';

const previous = resolve(process.env.PREVIOUS ?? '');

let machine: Machine;
let shop: Shop;
let greeting: object;

beforeAll(async () => {
  if (!process.env.PREVIOUS || !existsSync(join(previous, 'dist/cli/main.js')))
    throw new Error('PREVIOUS must name a built checkout of an earlier release');
  machine = await newServer({ previous, current: ROOT });
  shop = new Shop(machine);
  // The `service install` of 0.2.0 returns before its agent listens.
  const untilListening = () =>
    eventually(() => machine.output('curl -fsS http://127.0.0.1:8080/version'), PATIENCE_MS);
  greeting = JSON.parse(await followPage(machine, previous, 'previous', untilListening));
});

test('service install keeps the token, the settings and the functions', async () => {
  const readToken = () => machine.output('sudo cat /etc/hotfn/token');
  const token = await readToken();
  await machine.output('echo HOTFN_CAPACITY=2345 | sudo tee -a /etc/hotfn/env');
  await machine.output(`${npmInstall('current')}\nsudo hotfn service install`);
  expect(await shop.curl(API_URL)).toEqual(greeting);
  expect(await shop.api('/v2/status')).toMatchObject({ capacity_mb: 2345 });
  expect(await readToken()).toBe(token);
});

test('the upgraded machine runs a worker and a volume, and reloads with no failed call', async () => {
  await shop.hotfn('deploy --app shop --local shop');
  const before = await shop.untilRunning();
  await shop.withNoFailedCall(() => machine.output('sudo systemctl reload hotfn'));
  expect(await shop.untilRunning()).toEqual(before);
});
