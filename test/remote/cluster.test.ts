import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startAgent } from '../support/agent';
import { writeFolder } from '../support/deploy-folder';
import { eventually, request } from '../support/http';
import { codeBlocks, readPage } from '../support/markdown';
import { startPostgres } from '../support/postgres';
import { Daemon, docker, freePort, output, startProxy, tempDir } from '../support/processes';
import { PASSWORD, startRegistry, USER } from '../support/registry';
import { withOnlyNode } from '../support/remote';

/** Serves the site block of docs/guides/deploying.md, over plain HTTP on loopback. */
async function startCaddy(upstream: string) {
  const blocks = codeBlocks(readPage('docs/guides/deploying.md'));
  const [url, folder] = [`http://127.0.0.1:${await freePort()}`, tempDir()];
  const site = blocks
    .find(({ language }) => language === 'caddyfile')!
    .code.replace('hotfn.example', url)
    .replace('127.0.0.1:8080', new URL(upstream).host);
  writeFileSync(join(folder, 'Caddyfile'), `{\nadmin off\ndefault_bind 127.0.0.1\n}\n${site}`);
  const env = { HOME: folder, XDG_DATA_HOME: folder, XDG_CONFIG_HOME: folder };
  await new Daemon('caddy', ['run'], { cwd: folder, env }).waitFor(/serving initial configuration/);
  return url;
}

test('a cluster behind Caddy builds through its registry, and refuses without one', async () => {
  const [postgres, registry] = await Promise.all([startPostgres(), startRegistry()]);
  const env = { DOCKER_CONFIG: tempDir() };
  const login = ['login', '--username', USER, '--password-stdin', registry];
  await eventually(() => output('docker', login, { env, input: PASSWORD }));
  const shared = ['--db', postgres.url, '--secrets-key', 'the key of this cluster'];
  const start = (...args: string[]) =>
    startAgent({ args: [...shared, ...args], token: 'admin-token', env });
  const flags = ['--registry', `${registry}/team`];
  const [a, b, without] = await Promise.all([start(...flags), start(...flags), start()]);
  const proxy = await startProxy('--agents', `${a.url},${b.url}`, '--expose-management');
  await eventually(async () => expect((await request(`${proxy}/readyz`)).json.agents).toBe(2));

  const app = await a.app('shop');
  const keys = { name: 'ci', scopes: ['deploy'] };
  const { token } = await a.ok('POST', `/v2/apps/${app.id}/tokens`, keys);
  const busybox = await output('sh', ['-c', 'command -v busybox']);
  const dir = writeFolder({
    'func.yml': 'name: rev\nversion: 0.0.1\nformat: default\n',
    Dockerfile: 'FROM scratch\nCOPY busybox /\nCMD ["/busybox", "rev"]\n',
  });
  await output('cp', [busybox, dir]);
  const deploy = (HOTFN_API_URL: string) =>
    a.cli(['deploy', '--app', 'shop', dir], {
      env: { ...withOnlyNode(), HOTFN_API_URL, HOTFN_TOKEN: token },
    });
  expect((await deploy(without.url)).stderr).toContain('Start each with --registry');
  expect(await deploy(await startCaddy(proxy))).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/Starting it: done/),
  });

  // With the engine's copy gone, only a pull can serve the call.
  const [{ image, image_id }] = (await b.ok('GET', `/v2/fns?app_id=${app.id}`)).items;
  expect(image).toMatch(`${registry}/team/hotfn-builds/`);
  await eventually(() => docker('rmi', '--force', image_id));
  expect(await b.cli(['invoke', 'rev', '-d', 'abc\n'])).toMatchObject({ stdout: 'cba\n' });

  // The app's prefix does not let its token choose another registry.
  const body = { image: image.replace(registry, 'registry.invalid') };
  const headers = { Authorization: `Bearer ${token}` };
  expect((await a.call('/v2/images/pull', { method: 'POST', body, headers })).status).toBe(403);
});
