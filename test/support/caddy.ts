import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { get } from 'node:https';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { ROOT } from './agent';
import { makeCertificates } from './certificates';
import { eventually } from './http';
import { atEnd, Daemon, freePort, tempDir } from './processes';

const loopback = async () => `127.0.0.1:${await freePort()}`;

/** A certificate authority for which every name is 127.0.0.1, and which checks it on these ports. */
async function startPebble(httpPort: number, tlsPort: number) {
  const [dns, listenAddress, managementListenAddress] = [
    await loopback(),
    await loopback(),
    await loopback(),
  ];
  const unused = ['-http01=', '-https01=', '-tlsalpn01=', '-defaultIPv6='];
  new Daemon('pebble-challtestsrv', [
    `-dns01=${dns}`,
    `-management=${await loopback()}`,
    ...unused,
  ]);

  const { ca, cert: certificate, key: privateKey } = await makeCertificates();
  const config = join(tempDir(), 'pebble.json');
  const addresses = { listenAddress, managementListenAddress, httpPort, tlsPort };
  writeFileSync(config, JSON.stringify({ pebble: { ...addresses, certificate, privateKey } }));
  const env = { PEBBLE_VA_NOSLEEP: '1', PEBBLE_WFE_NONCEREJECT: '0' };
  const daemon = new Daemon('pebble', ['-config', config, '-dnsserver', dns], { env });
  const root = await eventually(async () => {
    const asked = get(`https://${managementListenAddress}/roots/0`, { ca: readFileSync(ca) });
    return text((await once(asked, 'response'))[0]);
  });
  return { daemon, directory: `https://${listenAddress}/dir`, ca, root };
}

/** A proxy that forwards nothing, and lists what it was asked for. */
async function startDeadEnd() {
  const asked: string[] = [];
  const server = createServer((req) => (asked.push(req.url!), req.socket.destroy()))
    .on('connect', (req, socket) => (asked.push(req.url!), socket.destroy()))
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  atEnd(() => server.close());
  return { asked, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

/**
 * Runs docs/Caddyfile in front of an agent: on loopback, and with pebble as its only issuer.
 * `site` is a further site block, as a user would add it.
 */
export async function startCaddy(agentUrl: string, site = '') {
  const [httpPort, port, folder] = [await freePort(), await freePort(), tempDir()];
  const [pebble, deadEnd] = [await startPebble(httpPort, port), await startDeadEnd()];
  const issuer = `issuer acme {\ndir ${pebble.directory}\ntest_dir ${pebble.directory}\ntrusted_roots ${pebble.ca}\n}`;
  const config = readFileSync(join(ROOT, 'docs/Caddyfile'), 'utf8')
    .replace(/^\{$/m, `{\nhttp_port ${httpPort}\nhttps_port ${port}\ndefault_bind 127.0.0.1`)
    .replace(/^\s*on_demand$/m, `$&\n${issuer}`)
    .concat(site.replace('{\n', `{\ntls {\n${issuer}\n}\n`))
    .replaceAll('127.0.0.1:8080', new URL(agentUrl).host);
  expect(config).toMatch(/default_bind.*issuer acme/s);
  writeFileSync(join(folder, 'Caddyfile'), config);
  const env = {
    ...{ HOME: folder, XDG_DATA_HOME: folder, XDG_CONFIG_HOME: folder },
    ...{ HTTP_PROXY: deadEnd.url, HTTPS_PROXY: deadEnd.url, NO_PROXY: '127.0.0.1' },
  };
  const daemon = new Daemon('caddy', ['run'], { cwd: folder, env });
  await daemon.waitFor(/serving initial configuration/);
  if (site) await daemon.waitFor(/certificate obtained successfully/);
  return { daemon, port, httpPort, pebble, outsideRequests: deadEnd.asked };
}
