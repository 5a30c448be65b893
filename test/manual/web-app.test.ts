// Follows docs/guides/web-app.md, with real npm, sshd, Caddy and PostgreSQL. Each test goes on from the last.
// These stand in for what needs a server or the internet:
//
// - The server's installation is that of production.md, which `make test-vm` runs. Here the agent is
//   started with the service's settings, and Caddy gets its certificates from pebble.
// - Every name is loopback, and every port is a free one.
// - The image of PostgreSQL is made from Debian's package. It is not an official one, so the admin allows it.
// - GitHub is a clone of the repository, in which the workflow's `run` steps are typed. The clone gets
//   the laptop's node_modules, because a private engine cannot reach npm. test/remote covers the install.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { startAgent, type TestAgent } from '../support/agent';
import { startCaddy } from '../support/caddy';
import { buildPostgresImage } from '../support/debian-image';
import { writeFolder } from '../support/deploy-folder';
import { codeBlocks, Listings, readPage } from '../support/markdown';
import { freePort, HOTFN, output, tempDir } from '../support/processes';
import { startSshd } from '../support/sshd';
import { CURLRC, pathWithHotfn, Terminal } from './terminal';

const ADMIN_TOKEN = 'the-admin-token';
const TOKEN = /hotfn_t_\S+/;
const guide = new Listings('docs/guides/web-app.md');
const curlHome = tempDir();
let laptop: Terminal;
let server: Terminal;
let agent: TestAgent;
let caddy: Awaited<ReturnType<typeof startCaddy>>;
let sshd: Awaited<ReturnType<typeof startSshd>>;
let image: string;
let ciToken: string;

/** Starts Caddy, and sends all of curl's HTTPS to it. */
async function serveHttps(site?: string) {
  caddy = await startCaddy(agent.url, site);
  const curlrc = `connect-to = ":443:127.0.0.1:${caddy.port}"\ncacert = ${curlHome}/ca.pem`;
  writeFolder({ '.curlrc': `${CURLRC}${curlrc}\n`, 'ca.pem': caddy.pebble.root }, curlHome);
}

/**
 * Types a workflow's `run` steps in a fresh clone of the laptop's repository. A step that has an `if`
 * is run only if that ends in `condition`.
 */
async function runWorkflow(workflow: string, condition = '') {
  const { env, steps } = parse(workflow).jobs.deploy;
  expect(env).toMatchObject({
    HOTFN_TOKEN: '${{ secrets.HOTFN_TOKEN }}',
    HOTFN_PACKAGE: '${{ vars.HOTFN_PACKAGE }}',
  });
  const [cwd, prefix] = [tempDir(), tempDir()];
  await output('git', ['clone', '--quiet', laptop.cwd, cwd]);
  await output('cp', ['-a', join(laptop.cwd, 'web/node_modules'), join(cwd, 'web')]);
  const runner = new Terminal({
    cwd,
    env: {
      HOTFN_API_URL: `${env.HOTFN_API_URL}:${caddy.port}`,
      HOTFN_TOKEN: ciToken,
      // readme.test.ts installs the real tarball.
      HOTFN_PACKAGE: writeFolder({
        'package.json': { name: 'hotfn', version: '1.0.0', bin: 'main.js' },
        'main.js': `#!/bin/sh\nexec node --require ${__dirname}/loopback-dns.js ${HOTFN} "$@"`,
      }),
      npm_config_prefix: prefix,
      PATH: `${prefix}/bin:${process.env.PATH}`,
      NODE_EXTRA_CA_CERTS: join(curlHome, 'ca.pem'),
      DOCKER_HOST: `unix://${prefix}/no-engine.sock`,
      BRANCH: 'fix/login',
    },
  });
  const commands = steps
    .filter((step) => step.run && (!step.if || step.if.endsWith(condition)))
    .map((step) => step.run);
  return runner.type(commands.join('\n'));
}

beforeAll(async () => {
  const port = await freePort();
  image = await buildPostgresImage();
  sshd = await startSshd();
  writeFolder({ '.curlrc': CURLRC }, curlHome);
  laptop = new Terminal({
    env: {
      PATH: pathWithHotfn(sshd.env.PATH),
      CURL_HOME: curlHome,
      GIT_CONFIG_GLOBAL: join(
        writeFolder({ config: '[user]\nname = Test\nemail = test@example.com\n' }),
        'config',
      ),
    },
    replacements: [
      ['postgres:17', image],
      [/^hotfn dev$/g, `hotfn dev --port ${port}`],
      ['localhost:8080', `localhost:${port}`],
    ],
  });
});

test('the app is written, and runs with its database in `hotfn dev`', async () => {
  await laptop.type(guide.next('sh'));
  for (const language of ['js', 'sql', 'yaml', 'yaml', 'yaml', 'ini'])
    laptop.save(guide.next(language));
  expect(await laptop.type(guide.next('sh'))).toContain('Started web');
  await laptop.type(guide.next('sh'));
  await laptop.interrupt();
});

test('the server is installed as in production.md, and gives the laptop a token', async () => {
  const [install] = codeBlocks(readPage('docs/guides/production.md'));
  expect(guide.next('sh')).toBe(install.code);
  const root = tempDir();
  await output('node', [HOTFN, 'service', 'install', '--root', root]);
  const args = ['--settings-file', join(root, 'etc/hotfn/env')];
  agent = await startAgent({ token: ADMIN_TOKEN, defaultNetwork: true, args });
  await serveHttps();

  server = new Terminal({
    env: { HOTFN_API_URL: agent.url },
    replacements: [['sudo cat /etc/hotfn/token', `echo ${ADMIN_TOKEN}`]],
  });
  const [token] = TOKEN.exec(await server.type(guide.next('sh')))!;
  await server.type(`hotfn token allow shop --image ${image}`);
  laptop.replacements.push(
    ['ssh://you@vm.example', `'ssh://${sshd.user}@server?port=${new URL(agent.url).port}'`],
    [/--token-file -$/g, `--token-file - <<<${token}`],
  );
});

test('a deploy through ssh answers over HTTPS', async () => {
  await laptop.type(guide.next('sh'));
  await laptop.type(guide.next('sh'));
  expect(await laptop.type(guide.next('sh'))).toContain('https://shop.example/*');
  expect(sshd.logins()).toBeGreaterThan(0);
});

test('a second migration is deployed, and the database is left running', async () => {
  laptop.save(guide.next('sql'));
  expect(await laptop.type(guide.next('sh'))).toContain('Unchanged shop/db, revision 1');
});

test('status, logs, psql and a rollback work with the laptop’s token', async () => {
  const printed = await laptop.type(guide.next('sh'));
  expect(printed).toMatch(/2_confirmed.*count\s+-+\s+1\n.*as revision 3/s);
  expect(await laptop.type('curl https://shop.example/signups')).toContain('"confirmed":false');
});

test('CI deploys a commit through Caddy', async () => {
  await caddy.daemon.stop();
  await serveHttps(guide.next('caddyfile'));
  [ciToken] = TOKEN.exec(await server.type(guide.next('sh')))!;
  laptop.save(guide.next('yaml'));
  await laptop.type(guide.next('sh'));
  expect(await laptop.type('git ls-files')).not.toMatch(/\.env|node_modules/);

  const workflow = readFileSync(join(laptop.cwd, '.github/workflows/deploy.yml'), 'utf8');
  expect(await runWorkflow(workflow)).toMatch(/Unchanged shop\/db.*Deployed shop\/web/s);
  const commit = (await laptop.type('git rev-parse --short=7 HEAD')).trim();
  expect(await laptop.type('hotfn history shop')).toMatch(RegExp(`github.*${commit}`));
  expect(guide.unread).toEqual([]);
});

test('the workflow of deploying.md gives a pull request a preview with a database of its own', async () => {
  const blocks = codeBlocks(readPage('docs/guides/deploying.md')).map(({ code }) => code);
  await laptop.type(blocks.find((code) => code.includes('--previews'))!);
  const workflow = blocks.find((code) => code.includes('pull_request:'))!;
  const on = (condition: string) => runWorkflow(workflow, condition);

  await on("action != 'closed'");
  await laptop.type('curl https://fix-login.shop.example/signups # []');
  await on("action == 'closed'");
  expect(await laptop.type('hotfn list previews shop')).not.toContain('fix');
  expect(await on("event_name == 'push'")).toContain('Unchanged shop/web');
  expect(caddy.outsideRequests).toEqual([]);
});
