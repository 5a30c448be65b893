import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { credentialsFor, DOCKER_HUB, registryOf } from '../../../engine/client-config';
import { chooseApiVersion } from '../../../engine/connect';
import { tempDir } from '../../support/processes';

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
});
