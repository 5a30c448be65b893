import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { type AddressInfo, connect } from 'node:net';
import { dirname } from 'node:path';
import { pipeline } from 'node:stream';
import { createServer } from 'node:tls';
import { makeCertificates } from '../support/certificates';
import { atEnd, freePort, HOTFN, output, run, tempDir } from '../support/processes';

const { connectEngine } = require('../../dist/engine');

let files: Awaited<ReturnType<typeof makeCertificates>>;
let host: string;
let HOTFN_API_URL: string;

// The engine, behind TLS that wants a client's certificate, as `dockerd --tlsverify` does.
beforeAll(async () => {
  files = await makeCertificates();
  const socketPath = (await connectEngine()).host.replace('unix://', '');
  const [ca, cert, key] = [files.ca, files.cert, files.key].map((path) => readFileSync(path));
  const server = createServer({ ca, cert, key, requestCert: true }, (client) => {
    pipeline(client, connect(socketPath), client, () => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  atEnd(() => server.close());
  host = `tcp://127.0.0.1:${(server.address() as AddressInfo).port}`;
  HOTFN_API_URL = `http://127.0.0.1:${await freePort()}`;
});

async function engineFinding(env: object) {
  const args = [HOTFN, 'doctor', '--output', 'json'];
  const { stdout } = await run('node', args, { env: { ...env, HOTFN_API_URL } });
  return JSON.parse(stdout).find(({ check }) => check === 'engine');
}

async function inContext(endpoint: string) {
  const env = { DOCKER_CONFIG: tempDir(), DOCKER_HOST: undefined };
  await output('docker', ['context', 'create', 'far', '--docker', endpoint], { env });
  return engineFinding({ ...env, DOCKER_CONTEXT: 'far' });
}

test('a TLS context is used with its certificates, and checks the engine’s unless told not to', async () => {
  const client = `host=${host},cert=${files.cert},key=${files.key}`;
  const other = await makeCertificates();
  const findings = await Promise.all(
    [`ca=${files.ca}`, 'skip-tls-verify=true', `ca=${other.ca}`].map((trust) =>
      inContext(`${client},${trust}`),
    ),
  );
  expect(findings).toMatchObject([
    { status: 'ok', detail: expect.stringContaining(host) },
    { status: 'ok' },
    { status: 'fail', detail: expect.stringContaining('certificate') },
  ]);
});

test('DOCKER_TLS_VERIFY takes the certificates from the client’s folder', async () => {
  const env = { DOCKER_HOST: host, DOCKER_TLS_VERIFY: 'yes', DOCKER_CONFIG: dirname(files.ca) };
  expect(await engineFinding(env)).toMatchObject({ status: 'ok' });
});

test('an ssh context is refused by name', async () => {
  const address = `ssh://me@127.0.0.1:${await freePort()}`;
  expect(await inContext(`host=${address}`)).toMatchObject({
    status: 'fail',
    detail: expect.stringContaining(`the Docker context far is at ${address}`),
    fix: expect.stringContaining('docker context use'),
  });
});
