import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { retryDelay } from '../../agent/calls/queue/outcome';
import { Keys } from '../../agent/catalog/keys';
import { credentialsFor, DOCKER_HUB, registryOf } from '../../agent/drivers/docker/client-config';
import { chooseApiVersion } from '../../agent/drivers/docker/engine';
import { Gate } from '../../agent/drivers/docker/gate';
import { parse } from '../../agent/model/parse';
import { fnKeys, triggerSchema } from '../../agent/model/schemas';
import { parseSchedule } from '../../agent/model/sources';
import { VERSION } from '../../agent/model/version';
import { tempDir } from '../support/processes';

test('the version that the agent reports is the package’s', () => {
  expect(VERSION).toBe(require('../../package.json').version);
});

describe('the engine', () => {
  test.each([
    ['Docker 20.10', '1.41', '1.12', '1.41'],
    ['Docker 29', '1.52', '1.44', '1.44'],
    ['one that has dropped our newest', '1.60', '1.50', '1.50'],
    ['Podman', '1.41', undefined, '1.41'],
  ])('%s is spoken to within its range', (_name, ApiVersion, MinAPIVersion, chosen) => {
    expect(chooseApiVersion({ ApiVersion, MinAPIVersion })).toBe(chosen);
  });

  test('one that is too old is refused by its API version', () => {
    expect(() => chooseApiVersion({ ApiVersion: '1.9' })).toThrow('needs 1.40 or later');
  });

  test('credentials come from a helper, else from the file', async () => {
    const folder = join(tempDir(), 'docker');
    mkdirSync(folder);
    const auths = { 'https://host:5000/v1/': { auth: btoa('me:pass:word') } };
    writeFileSync(
      join(folder, 'config.json'),
      JSON.stringify({ auths, credHelpers: { 'helped.test': 'test' } }),
    );
    const helper = '#!/bin/sh\necho "{\\"Username\\":\\"$(cat)\\",\\"Secret\\":\\"s\\"}"\n';
    writeFileSync(join(folder, 'docker-credential-test'), helper, { mode: 0o755 });
    jest.replaceProperty(process, 'env', {
      DOCKER_CONFIG: folder,
      PATH: `${folder}:${process.env.PATH}`,
    });
    expect(await credentialsFor('host:5000/a/b/c:1')).toMatchObject({
      username: 'me',
      password: 'pass:word',
    });
    expect(await credentialsFor('helped.test/a')).toMatchObject({
      username: 'helped.test',
      password: 's',
    });
    expect(await credentialsFor('library/node')).toBeUndefined();
    expect(['node:20', 'a/b', 'docker.io/a', 'localhost/a'].map(registryOf)).toEqual([
      DOCKER_HUB,
      DOCKER_HUB,
      DOCKER_HUB,
      'localhost',
    ]);
  });

  test('starts are bounded, and owners take turns', async () => {
    const gate = new Gate(1);
    const order = [];
    const task = (owner: string) => gate.run(owner, async () => void order.push(owner));
    await Promise.all([...'aaaabb'].map(task));
    expect(order.join('')).toBe('aababa');
  });
});

describe('keys', () => {
  const keys = new Keys('a key of some length', 'admin-token');

  test('a secret opens only under its key, app and name', () => {
    const secret = { app_id: 'app', name: 'A', sealed: keys.seal('app', 'A', 'välue') };
    expect(keys.unseal(secret as never)).toBe('välue');
    expect(() => keys.unseal({ ...secret, name: 'B' } as never)).toThrow('--secrets-key');
    expect(() => new Keys('another key', undefined).unseal(secret as never)).toThrow(
      '--secrets-key',
    );
  });

  test('a service token is for one app, and expires', () => {
    const token = keys.serviceToken('app', 2000);
    const tries = [
      [token, 'app', 1999],
      [token, 'app', 2000],
      [token, 'other', 0],
      [token.replace('2000', '3000'), 'app', 0],
    ];
    expect(tries.map(([one, app, now]) => keys.isServiceToken(one, app, now))).toEqual([
      true,
      false,
      false,
      false,
    ]);
  });

  test('a secret is hidden whole, escaped and line by line', () => {
    const redact = keys.redactor(['line "one"\nline two']);
    expect(redact(JSON.stringify({ key: 'line "one"\nline two' }))).toBe('{"key":"[redacted]"}');
    expect(redact('line two, admin-token, hotfn_i_abc-D')).toBe(
      '[redacted], [redacted], [redacted]',
    );
  });
});

describe('validation', () => {
  test.each([
    ['100m', '100m'],
    [0.1, '100m'],
    ['2', '2000m'],
    [0, ''],
    ['', ''],
  ])('cpus %j is %j', (cpus, stored) => {
    expect(parse(fnKeys, { cpus }).cpus).toBe(stored);
  });

  test.each([
    [{ cpus: 'many' }, 'cpus: must be like 100m'],
    [{ cpus: '1m' }, 'from 10m'],
    [{ memory: -1 }, 'memory: '],
    [{ image: '../../containers/json' }, 'image: is not the name'],
    [{ image: 'a?force=1' }, 'image: is not the name'],
    [{ config: { 'A=B': 'c' } }, 'config.A=B: must not hold ='],
    [{ config: { A: 'b\0' } }, 'NUL'],
    [JSON.parse('{"config":{"__proto__":"x"}}'), '__proto__'],
    [{ headers: { A: 'b\r\nC: d' } }, 'is not a header’s value'],
  ])('%j is refused', (keys, cause) => {
    expect(() => parse(fnKeys, keys)).toThrow(cause);
  });

  test.each([
    [{ type: 'http', source: 'a' }, 'must start with /'],
    [{ type: 'http', source: '/*/a' }, 'only as its last segment'],
    [{ type: 'http', source: '/:a/:a' }, 'twice'],
    [{ type: 'cron', source: '* * * *' }, 'five or six fields'],
    [{ type: 'cron', source: '61 * * * *' }, 'is not a cron expression'],
    [{ type: 'cron', source: '0 0 30 2 *' }, 'never fires'],
    [{ type: 'cron', source: '* * * * *', timezone: 'Mars/Olympus' }, 'is not a time zone'],
  ])('the trigger %j is refused', (keys, cause) => {
    expect(() => parse(triggerSchema, { name: 'a', ...keys })).toThrow(cause);
  });
});

test('a schedule keeps its zone’s time of day, once a day, across changes of the clocks', () => {
  const ticks = (source: string, from: string) => {
    const after = parseSchedule(source, 'Europe/Paris');
    const first = after(Date.parse(from));
    return [first, after(first), after(after(first))].map((time) =>
      new Date(time).toISOString().slice(5, 16),
    );
  };
  expect(ticks('30 2 * * *', '2026-03-28')).toEqual(['03-28T01:30', '03-29T01:00', '03-30T00:30']);
  expect(ticks('30 2 * * *', '2026-10-24')).toEqual(['10-24T00:30', '10-25T00:30', '10-26T01:30']);
  expect(parseSchedule('0 9 * * *')(0)).toBe(9 * 3_600_000);
});

test('retries back off, with jitter, up to five minutes', () => {
  expect([retryDelay(0, 0), retryDelay(0, 1), retryDelay(3, 0), retryDelay(20, 1)]).toEqual([
    500, 1000, 4000, 300_000,
  ]);
});
