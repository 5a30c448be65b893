// An emulated Debian 13 with systemd and cgroup v2. It has no network card, so the only way in is
// a virtio port, on which guest/shell.py runs scripts.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync, renameSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { ROOT } from '../support/agent';
import { eventually } from '../support/http';
import { atEnd, Daemon, output, tempDir } from '../support/processes';

const PACKAGES = `systemd-sysv udev dbus linux-image-cloud-amd64 docker.io docker-cli docker-buildx
  apparmor iptables iproute2 caddy curl ca-certificates python3 busybox-static sudo procps libstdc++6`;

const SHELL_UNIT = `[Unit]
RequiresMountsFor=/usr/local
[Service]
ExecStart=/usr/bin/python3 /usr/local/test/shell.py
`;

/** The longest that a script, or a wait for the machine, may take. */
export const PATIENCE_MS = 900_000;

export interface Result {
  code: number;
  stdout: string;
  stderr: string;
}

export class Machine {
  readonly #socket: Socket;
  readonly #folder: string;
  readonly #waiting = new Map<string, (result: Result) => void>();

  constructor(folder: string, socket: Socket) {
    this.#folder = folder;
    this.#socket = socket;
    createInterface({ input: socket }).on('line', (line) => {
      const { id, ...result } = JSON.parse(line);
      this.#waiting.get(id)?.(result);
    });
  }

  /** Runs a bash script in the user's home, up to its first failure. It never rejects for an exit code. */
  run(script: string, { user = 'admin' } = {}): Promise<Result> {
    const id = randomUUID();
    this.#socket.write(`${JSON.stringify({ id, user, script })}\n`);
    return this.#answerTo(id, () => `this did not end in time: ${script}`);
  }

  /** Runs a script that must succeed, and returns its output. */
  async output(script: string, options?: Parameters<Machine['run']>[1]): Promise<string> {
    const { code, stdout, stderr } = await this.run(script, options);
    if (code === 0) return stdout.trim();
    throw new Error(`${script}\nexited with ${code}:\n${stderr}${stdout}`);
  }

  async reboot(): Promise<void> {
    const booted = this.nextBoot();
    await this.output('systemd-run --on-active=1 systemctl reboot', { user: 'root' });
    await booted;
  }

  /** The shell announces itself once in each boot. */
  async nextBoot(): Promise<void> {
    await this.#answerTo('boot', () => {
      const printed = readFileSync(join(this.#folder, 'console'), 'utf8');
      return `the machine did not boot:\n${printed.slice(-4000)}`;
    });
  }

  #answerTo(id: string, problem: () => string): Promise<Result> {
    return new Promise<Result>((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error(problem())), PATIENCE_MS).unref();
      this.#waiting.set(id, (result) => {
        clearTimeout(timer);
        this.#waiting.delete(id);
        resolve(result);
      });
    });
  }
}

/** The root and its disk image are made once, and kept in the user's cache. */
async function debian(): Promise<{ root: string; image: string }> {
  const script = join(ROOT, 'scripts/debian-root.sh');
  const root = await output(script, ['trixie', ...PACKAGES.split(/\s+/)]);
  const image = `${root}.img`;
  if (!existsSync(image)) {
    await makeDisk(root, `${image}.${process.pid}`);
    renameSync(`${image}.${process.pid}`, image);
  }
  return { root, image };
}

const makeDisk = (folder: string, image: string) =>
  output('mke2fs', ['-q', '-t', 'ext4', '-d', folder, image, '8G']);

/** Boots a new machine, whose /usr/local is a copy of that folder. It is thrown away at the end. */
export async function bootMachine(usrLocal: string): Promise<Machine> {
  const folder = tempDir();
  const { root, image } = await debian();
  await makeDisk(usrLocal, join(folder, 'local.img'));
  const unit = Buffer.from(SHELL_UNIT).toString('base64');
  const kernelFlags = [
    'root=/dev/vda rw console=ttyS0 systemd.hostname=localhost systemd.firstboot=no',
    'systemd.mount-extra=/dev/vdb:/usr/local:ext4 systemd.default_timeout_start_sec=600',
    `systemd.set_credential_binary=systemd.extra-unit.test-shell.service:${unit}`,
    // These take minutes when emulated. Docker loads its own AppArmor profile without the service.
    'mitigations=off systemd.mask=apparmor.service systemd.mask=ldconfig.service',
    'systemd.setenv=HOTFN_OFFLINE=1',
    'systemd.wants=test-shell.service systemd.default_device_timeout_sec=600',
  ];
  const flags = [
    ...'-accel tcg,thread=multi -cpu max -smp 2 -m 4096 -nic none -display none'.split(' '),
    ...['-kernel', join(root, 'vmlinuz'), '-initrd', join(root, 'initrd.img')],
    ...['-append', kernelFlags.join(' '), '-serial', 'file:console'],
    ...['-drive', `file=${image},format=raw,if=virtio,snapshot=on`],
    ...['-drive', 'file=local.img,format=raw,if=virtio,cache=unsafe'],
    ...['-chardev', 'socket,id=shell,path=shell.sock,server=on,wait=off'],
    ...['-device', 'virtio-serial', '-device', 'virtserialport,chardev=shell,name=shell'],
  ];
  const qemu = new Daemon('qemu-system-x86_64', flags, { cwd: folder, env: { TMPDIR: folder } });
  const socket = await eventually(async () => {
    const opened = connect(join(folder, 'shell.sock'));
    await once(opened, 'connect');
    return opened;
  }).catch(() => Promise.reject(new Error(`QEMU did not start:\n${qemu.log}`)));
  atEnd(() => socket.destroy());
  const machine = new Machine(folder, socket);
  await machine.nextBoot();
  return machine;
}
