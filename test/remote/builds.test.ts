import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PROBE_IMAGE, startAgent, type TestAgent } from '../support/agent';
import { writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';
import { docker, output } from '../support/processes';
import { withDockerfile, withInstallScript, withOnlyNode } from '../support/remote';

let agent: TestAgent;
let shop: { id: string };
let env: object;

const deploy = (dir: string, ...flags: string[]) =>
  agent.cli(['deploy', '--app', 'shop', '--verbose', ...flags, dir], { env });
const success = { code: 0, stderr: expect.stringMatching(/Starting it: done/) };
const failure = (cause: string) => ({ code: 1, stderr: expect.stringContaining(cause) });
const imageOf = async (name: string, app = shop) =>
  (await agent.ok('GET', `/v2/fns?app_id=${app.id}&name=${name}`)).items[0].image as string;
const builtImages = async () =>
  (await docker('images', '--format={{.Repository}}:{{.Tag}}'))
    .split('\n')
    .filter((name) => name.includes(shop.id.toLowerCase()));

beforeAll(async () => {
  const variables = { ON_THE_HOST: 'secret' };
  agent = await startAgent({ token: 'admin-token', skipsTime: true, env: variables });
  shop = await agent.app('shop');
  const keys = { name: 'ci', scopes: ['deploy'] };
  const { token } = await agent.ok('POST', `/v2/apps/${shop.id}/tokens`, keys);
  env = { ...withOnlyNode(), HOTFN_TOKEN: token };
});

test('a CLI with only Node and a deploy token installs in a container, and then sends only what changed', async () => {
  const look = `test -e ${agent.options.dataDir} || echo "apart$ON_THE_HOST" > made`;
  const dir = await withInstallScript(look);
  expect(await deploy(dir)).toMatchObject(success);
  const { json } = await agent.call('/t/shop/web');
  expect(json).toMatchObject({ greeting: 'one', made: 'apart\n' });
  expect(json.files).toContain('a.js');
  expect(json.files.filter((name: string) => /env|docker/i.test(name))).toEqual([]);

  writeFileSync(join(dir, 'greeting.js'), 'module.exports = "two"');
  const { stderr } = await deploy(dir, '--no-bump');
  expect(stderr).toMatch(/Sending 1 of \d+ files/);
  expect(stderr).not.toContain('dependencies');
  expect((await agent.call('/t/shop/web')).json.greeting).toBe('two');

  // A spare can run an image whose last step is this label.
  const image = await imageOf('web');
  expect(image).toMatch(`hotfn-builds/${shop.id.toLowerCase()}/web:0.0.2-`);
  const history = await docker('history', '--no-trunc', '--format={{.CreatedBy}}', image);
  expect(history.split('\n')[0]).toContain('LABEL hotfn.base=node sha256:');
});

test('a failed install shows its output, and changes nothing', async () => {
  const dir = await withInstallScript('echo it broke; exit 3');
  const result = await deploy(dir);
  expect(result).toMatchObject(failure('installing dependencies failed: exit code 3'));
  expect(result.stderr).toContain('it broke');
  expect(readFileSync(join(dir, 'func.yml'), 'utf8')).toContain('0.0.1');
  const id = readFileSync(join(agent.options.dataDir, 'agent-id'), 'utf8').trim();
  expect(await docker('ps', '--all', '--quiet', `--filter=label=hotfn.install=${id}`)).toBe('');
});

test('pip installs on the agent too', async () => {
  const info = 'dep-1.0.dist-info';
  const wheel = writeFolder({
    'dep.py': 'WORD = "from a wheel"',
    [`${info}/METADATA`]: 'Metadata-Version: 2.1\nName: dep\nVersion: 1.0\n',
    [`${info}/WHEEL`]: 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n',
    [`${info}/RECORD`]: '',
  });
  const name = 'dep-1.0-py3-none-any.whl';
  const dir = writeFolder({
    'func.yml': 'name: py\nruntime: python\nformat: default\nentrypoint: python3 a.py',
    'requirements.txt': `./${name}`,
    'a.py': 'import dep; print(dep.WORD)',
  });
  await output('python3', ['-m', 'zipfile', '-c', join(dir, name), 'dep.py', info], { cwd: wheel });
  expect(await deploy(dir)).toMatchObject(success);
  expect((await agent.cli(['invoke', 'shop', 'py', '-d', ''])).stdout).toBe('from a wheel\n');
});

test('a Dockerfile is built with its stages, arguments and .dockerignore', async () => {
  const steps = ['ARG WORD', 'COPY . /src', 'RUN (echo $WORD; ls -A /src) > /out'];
  const files = { '.dockerignore': 'private', private: 'x' };
  const dir = withDockerfile([...steps, 'FROM hotfn/node', 'COPY --from=0 /out /out'], files);
  expect(await deploy(dir, '--build-arg', 'WORD=hi')).toMatchObject(success);
  const { stdout } = await agent.cli(['invoke', 'shop', 'own', '-d', '']);
  expect(stdout).toBe('hi\nDockerfile\nfunc.yml\n');
});

test('no build uses another app’s image', async () => {
  await agent.fn({}, 'other');
  const id = await docker('inspect', '--format={{.Id}}', PROBE_IMAGE);
  for (const step of [`FROM ${PROBE_IMAGE}`, `COPY --from=${id} / /`, `FROM ${id.slice(7, 19)}`])
    expect(await deploy(withDockerfile([step]))).toMatchObject(failure('does not belong'));
  const dir = withDockerfile([`FROM ${await imageOf('web')}`]);
  const asAdmin = await agent.cli(['deploy', '--remote', '--app', 'other', dir]);
  expect(asAdmin).toMatchObject(failure('was built for another app'));
});

test('a preview of a static site is built, and its image goes with it', async () => {
  const dir = writeFolder({ 'func.yml': 'name: site\nruntime: static', 'index.html': 'hi' });
  expect(await deploy(dir, '--preview', 'fix')).toMatchObject(success);
  const [preview] = (await agent.ok('GET', '/v2/apps?name=shop-fix')).items;
  const image = await imageOf('site', preview);
  expect(await agent.cli(['delete', 'preview', 'shop', 'fix'])).toMatchObject({ code: 0 });
  await agent.skipUntil(600_000, () => expect(docker('inspect', image)).rejects.toThrow());
});

test('images stay while a revision uses them, and go afterwards', async () => {
  const [web, own] = [await imageOf('web'), await imageOf('own')];
  expect(await agent.cli(['delete', 'function', 'shop', 'own'])).toMatchObject({ code: 0 });
  await agent.skipUntil(3_600_000, async () => expect(await builtImages()).not.toContain(own));
  expect(await builtImages()).toEqual(
    expect.arrayContaining([web, expect.stringContaining('dependencies')]),
  );
  await agent.ok('DELETE', `/v2/apps/${shop.id}`);
  await eventually(async () => {
    await agent.skip(600_000);
    expect(await builtImages()).toEqual([]);
  });
});
