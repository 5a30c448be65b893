import { join } from 'node:path';
import { ROOT } from '../support/agent';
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
