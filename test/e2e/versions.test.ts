import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, startAgent, type TestAgent } from '../support/agent';
import { writeFolder } from '../support/deploy-folder';
import { request } from '../support/http';
import { Daemon, docker, HOTFN, output, run, tempDir } from '../support/processes';

const { versionedHostCommand } = require('../../dist/engine');

test.each(['20', '22', '24'])('on Node %s nothing prints a warning', async (version) => {
  const [node] = (await versionedHostCommand(`node${version}`)).command;
  expect(await output(node, ['--version'])).toMatch(RegExp(`^v${version}\\.`));
  const flags = ['--port', '0', '--data-dir', tempDir(), '--network', 'none'];
  const agent = new Daemon(node, [HOTFN, 'start', ...flags]);
  const env = { HOTFN_API_URL: await agent.url() };
  const proxy = new Daemon(node, [HOTFN, 'proxy', '--port', '0', '--agents', env.HOTFN_API_URL]);
  const deploy = ['deploy', '--app', 'a', '--create-app', '--local', '--no-bump'];
  const cli = await run(node, [HOTFN, ...deploy, join(ROOT, 'examples/hello')], { env });
  expect(cli).toMatchObject({ code: 0 });
  expect((await request(`${await proxy.url()}/t/a/hello`)).status).toBe(200);
  await Promise.all([proxy.stop(), agent.stop()]);

  const lines = [agent.log, proxy.log, cli.stderr].join('\n').split('\n');
  expect(lines.filter((line) => /^\(node:\d+\)/.test(line))).toEqual([]);
});

test('`images build` gives the version that it names', async () => {
  const args = [HOTFN, 'images', 'build', '--from-host', '--output', 'json', 'node22'];
  const [{ image }] = JSON.parse(await output('node', args));
  const script = '[process.versions.node.split(".")[0], os.userInfo().username, os.homedir()] + ""';
  const flags = ['--rm', '--network=none', '--user=1000:1000'];
  expect(await docker('run', ...flags, image, 'node', '-p', script)).toBe('22,fn,/tmp');
});

test('a version that cannot be had is named, and no other is used', async () => {
  const env = { PATH: tempDir(), XDG_CACHE_HOME: tempDir() };
  const build = (name: string) =>
    run(process.execPath, [HOTFN, 'images', 'build', '--from-host', name], { env });
  const otherNode = process.version.startsWith('v22.') ? '24' : '22';
  const systemPython = await output('/usr/bin/python3', ['--version']);
  const otherPython = systemPython.includes(' 3.12.') ? '3.13' : '3.12';
  expect(
    await Promise.all([build(`node${otherNode}`), build(`python${otherPython}`)]),
  ).toMatchObject([
    { code: 1, stderr: expect.stringMatching(`npm could not install node-.*@${otherNode}`) },
    { code: 1, stderr: expect.stringContaining(`no python${otherPython} on its PATH`) },
  ]);
});

describe.each(['docker', 'process'] as const)('with the %s driver', (driver) => {
  let agent: TestAgent;
  beforeAll(async () => {
    agent = await startAgent({ driver });
  });
  afterAll(() => agent.daemon.stop());

  const HANDLER = 'exports.run = () => process.version;';
  const PROGRAM = "require('@hotfn/fdk').handle(() => process.version);";
  const SERVER =
    "require('http').createServer((_, res) => res.end(process.version)).listen(process.env.PORT);";

  test.each([
    ['handler', 'runtime: node22\nhandler: func.run', HANDLER, {}, 'v22.'],
    ['program', 'runtime: node', PROGRAM, { engines: { node: '>=24' } }, 'v24.'],
    ['server', 'runtime: node22\nformat: port', SERVER, {}, 'v22.'],
  ])('a %s runs on the version that it chose', async (name, keys, code, manifest, version) => {
    const cwd = writeFolder({
      'func.yml': `schema_version: 20180708\nname: ${name}\n${keys}`,
      'func.js': code,
      'package.json': JSON.stringify(manifest),
    });
    const deploy = ['deploy', '--app', 'a', '--create-app', '--local'];
    expect(await agent.cli(deploy, { cwd })).toMatchObject({ code: 0 });
    expect((await agent.cli(['invoke', 'a', name])).stdout).toContain(version);
  });

  test('so does a source function', async () => {
    const fn = { name: 'source', runtime: 'nodejs24', handler: 'run', code: HANDLER };
    await agent.ok('POST', '/api/v1/functions', fn);
    expect((await agent.api('POST', '/api/v1/functions/source/invoke')).text).toContain('v24.');
  });
});

test('a build for another platform tells Docker, unless the base is one of ours', async () => {
  const agent = await startAgent({ driver: 'process' });
  const { platform } = await agent.ok('GET', '/v2/system');
  expect(platform).toBe(await docker('version', '--format={{.Server.Os}}/{{.Server.Arch}}'));

  const bin = writeFolder({ docker: '#!/bin/sh\necho "$@" > "$0.args"\n' });
  await output('chmod', ['+x', join(bin, 'docker')]);
  const env = { PATH: `${bin}:${process.env.PATH}` };
  const build = (files: Record<string, string>, ...args: string[]) =>
    agent.cli(['build', ...args], {
      cwd: writeFolder({ 'func.yml': 'name: a\nruntime: node22\nhandler: a.b', ...files }),
      env,
    });
  const planned = () => readFileSync(join(bin, 'docker.args'), 'utf8');

  await build({ Dockerfile: 'FROM scratch' });
  expect(planned()).not.toContain('--platform');
  await build({ Dockerfile: 'FROM scratch' }, '--platform', 'linux/s390x');
  expect(planned()).toContain('--platform=linux/s390x');
  for (const files of [{}, { Dockerfile: 'FROM hotfn/node22' }]) {
    expect(await build(files, '--platform', 'linux/s390x')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`hotfn/node22 exists only for this engine's ${platform}`),
    });
  }
});
