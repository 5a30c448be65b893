// A new machine as docs/guides/production.md expects it, with stand-ins for all that needs the internet:
//
// - apt: Debian's packages are in the machine's image, so `apt-get install` finds nothing to do.
// - npm: this machine installs the package, and the VM moves the result into place.
// - DNS: /etc/hosts names the domains.
// - The certificate authority: Caddy's own, which one more line in the Caddyfile selects.
// - Docker Hub: with HOTFN_OFFLINE=1, hotfn makes its runtime images from the machine's Node.
import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually } from '../support/http';
import { output, tempDir } from '../support/processes';
import { bootMachine, type Machine, PATIENCE_MS } from './machine';

const { obtainInterpreter } = require('../../dist/engine');

const PREPARE = `
echo '127.0.0.1 localhost api.shop.example notes.shop.example' >/etc/hosts
: >/etc/resolv.conf
useradd --create-home --shell /bin/bash admin
echo 'admin ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/admin
cp -r /usr/local/test/shop /home/admin && chown -R admin /home/admin
systemctl start docker caddy`;

const TRUST_CADDY = `
sudo install -m 644 /var/lib/caddy/.local/share/caddy/pki/authorities/local/root.crt \\
  /etc/ssl/certs/ca-certificates.crt`;

/** Installs a built checkout as `npm install -g` would, without building it again. */
async function installPackage(checkout: string, prefix: string): Promise<void> {
  const copy = tempDir();
  const manifest = JSON.parse(readFileSync(join(checkout, 'package.json'), 'utf8'));
  for (const pattern of manifest.files as string[]) {
    const [path] = pattern.split('/*');
    cpSync(join(checkout, path), join(copy, path), { recursive: true });
  }
  writeFileSync(join(copy, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }));
  const flags = ['--install-links', '--ignore-scripts', '--no-audit', '--prefer-offline'];
  await output('npm', ['install', '--global', '--prefix', prefix, ...flags, copy]);
}

/** `packages` gives names to the built checkouts that `npmInstall` can then install. */
export async function newServer(packages: Record<string, string>): Promise<Machine> {
  const local = join(tempDir(), 'local');
  mkdirSync(join(local, 'bin'), { recursive: true });
  // `hotfn init` chooses Node 24, and the runtime image is made from the machine's own.
  cpSync(await obtainInterpreter('node24'), join(local, 'bin/node'), { dereference: true });
  cpSync(join(__dirname, 'guest'), join(local, 'test'), { recursive: true });
  for (const [name, checkout] of Object.entries(packages))
    await installPackage(checkout, join(local, 'packages', name));
  const machine = await bootMachine(local);
  await machine.output(PREPARE, { user: 'root' });
  return machine;
}

/** The script that stands in for `npm install -g`. Like npm, it deletes the version that was there. */
export const npmInstall = (name: string): string => `
sudo mkdir -p /usr/local/lib/node_modules
sudo rm -rf /usr/local/lib/node_modules/hotfn
sudo mv /usr/local/packages/${name}/lib/node_modules/hotfn /usr/local/lib/node_modules
sudo mv /usr/local/packages/${name}/bin/hotfn /usr/local/bin`;

/** The code blocks of a checkout's page on production, under one heading. */
export function printedBlocks(checkout: string, heading: string): string[] {
  const paths = ['docs/guides/production.md', 'docs/production.md'].map((one) =>
    join(checkout, one),
  );
  const page = readFileSync(paths.find(existsSync)!, 'utf8');
  const section = page.split(/^##? (?=[A-Z])/m).find((text) => text.startsWith(`${heading}\n`));
  return [...section!.matchAll(/^```\w+\n(.*?)^```$/gms)].map(([, code]) => code);
}

/** Follows the first section of the checkout's own page, and gives what its last command prints. */
export async function followPage(
  machine: Machine,
  checkout: string,
  name: string,
  afterInstall?: () => Promise<unknown>,
): Promise<string> {
  const [install, init, triggers, deploy] = printedBlocks(checkout, 'From a new VM to HTTPS');
  await machine.output(`
    cp -r /usr/local/packages/${name}/lib/node_modules/hotfn/docs docs
    sed -i 's/^\\tadmin off$/&\\n\\tlocal_certs\\n\\tskip_install_trust/' docs/Caddyfile`);
  await machine.output(install.replace(/^sudo npm install -g .*$/m, npmInstall(name)));
  await eventually(() => machine.output(TRUST_CADDY), PATIENCE_MS);
  await afterInstall?.();
  // An emulated processor needs more than the default 5 s to start a container.
  const printed = await machine.output(`${init}
sed -i '/^triggers:/,$d' func.yml
cat >>func.yml <<'END'
init_timeout: 120
${triggers}END
${deploy}`);
  return printed.split('\n').at(-1)!;
}
