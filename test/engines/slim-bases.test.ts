import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, startAgent, type TestAgent } from '../support/agent';
import { writeFolder } from '../support/deploy-folder';
import { docker, output } from '../support/processes';
import { importNodeBase, importPythonBase } from '../support/slim-bases';

const { connectEngine, ensureRuntimeImage } = require('../../dist/engine');

jest.setTimeout(600_000);

let agent: TestAgent;
beforeAll(async () => {
  // The bases are on the engine, so nothing is pulled.
  delete process.env.HOTFN_OFFLINE;
  await Promise.all([
    ...['20', '22', '24'].map((version) => importNodeBase(version)),
    ...['3.11', '3.13'].map(importPythonBase),
  ]);
  agent = await startAgent();
});

/** Builds a function on a runtime's image, and returns what it answers. */
async function callOn(runtime: string, dir: string, steps: string[] = []) {
  // Earlier tests may have left one on a base from the host, which would be found first.
  const base = await ensureRuntimeImage((await connectEngine()).docker, runtime, { rebuild: true });
  expect(base.hostBase).toBe(false);
  const Dockerfile = [`FROM ${base.name}`, 'COPY . ./', ...steps].join('\n');
  const image = `hotfn-test/slim-${runtime}`;
  await docker('build', '--tag', image, writeFolder({ Dockerfile }, dir));
  const fn = await agent.fn({ image, config: { FN_HANDLER: 'func.handler' } });
  const { status, json, text } = await agent.call(`/invoke/${fn.id}`, { body: {} });
  expect([status, text]).toEqual([200, expect.any(String)]);
  return json;
}

test.each(['20', '22', '24'])('Node %s, with a package from npm ci', async (version) => {
  const dir = writeFolder({
    'greeting/package.json': { name: 'greeting', version: '1.0.0' },
    'greeting/index.js': "module.exports = 'installed';",
    'package.json': { dependencies: { greeting: 'file:greeting-1.0.0.tgz' } },
    'func.js': `const fs = require('fs');
      exports.handler = () => {
        fs.writeFileSync(process.env.HOME + '/written', '');
        return {
          version: process.versions.node.split('.')[0],
          greeting: require('greeting'),
          user: require('os').userInfo().username,
          home: process.env.HOME,
          certificates: fs.readFileSync('/usr/lib/ssl/cert.pem', 'utf8').split('BEGIN').length > 100,
        };
      };`,
  });
  await output('npm', ['pack', './greeting'], { cwd: dir });
  await output('npm', ['install', '--package-lock-only', '--offline'], { cwd: dir });
  expect(await callOn(`node${version}`, dir, ['RUN npm ci --no-audit'])).toEqual({
    version,
    greeting: 'installed',
    user: 'fn',
    home: '/tmp',
    certificates: true,
  });
});

test.each(['3.11', '3.13'])('Python %s', async (version) => {
  const dir = writeFolder({
    'func.py': `import getpass, os, smtplib, ssl, sys
def handler(event):
    return {
        "version": "%d.%d" % sys.version_info[:2],
        "user": getpass.getuser(),
        "home": os.environ["HOME"],
        "certificates": len(ssl.create_default_context().get_ca_certs()) > 100,
        "compiled": os.path.exists(smtplib.__cached__),
    }
`,
  });
  expect(await callOn(`python${version}`, dir)).toEqual({
    version,
    user: 'fn',
    home: '/tmp',
    certificates: true,
    compiled: true,
  });
});

test('a program and a WebAssembly module', async () => {
  const program = join(writeFolder({}), 'program');
  const source = join(ROOT, 'examples/source-go/main.go');
  await output('go', ['build', '-o', program, source], { env: { CGO_ENABLED: '0' } });
  const text = readFileSync(join(ROOT, 'examples/source-wasm/handler.wat'), 'utf8');
  const module = (await require('wabt')()).parseWat('handler.wat', text).toBinary({}).buffer;

  for (const [name, runtime, handler, bytes] of [
    ['program', 'go1.24', 'main', readFileSync(program)],
    ['module', 'wasm', 'handle', module],
  ]) {
    const code = Buffer.from(bytes).toString('base64');
    await agent.ok('POST', '/api/v1/functions', { name, runtime, handler, code });
    const { body } = await agent.ok('POST', `/api/v1/functions/${name}/invoke`, { name: 'slim' });
    expect(JSON.stringify(body)).toContain('slim');
  }
});
