import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { dirname, join, normalize } from 'node:path';
import { promisify } from 'node:util';
import type { TarEntries } from './tar';
import type { Interpreter } from './versions';

const BUSYBOXES = ['/bin/busybox', '/usr/bin/busybox'];
const CERTIFICATES = ['/etc/ssl/certs/ca-certificates.crt', '/etc/pki/tls/certs/ca-bundle.crt'];
/** glibc opens these at run time, so `ldd` does not name them. */
const OPENED_BY_LIBC = ['libnss_dns.so.2', 'libnss_files.so.2', 'libresolv.so.2', 'libgcc_s.so.1'];
/** Wheels and addons are built to expect these on any Linux, though the interpreter may need none. */
const EXPECTED_BY_PACKAGES = [
  'librt.so.1',
  'libdl.so.2',
  'libpthread.so.0',
  'libutil.so.1',
  'libstdc++.so.6',
];
const UNUSED_STDLIB =
  /^(test|idlelib|tkinter|turtledemo|lib2to3|ensurepip|(site|dist)-packages|config-.*|_tkinter.*|.*\.opt-\d\.pyc)$/;
const TIME_ZONES = '/usr/share/zoneinfo';
const UNUSED_ZONES = /^(posix|right|localtime)$/;
const PASSWD = 'root:x:0:0::/root:/bin/sh\nfn:x:1000:1000::/tmp:/bin/sh\n';
/** Raise this when the files of a base change, so that older bases are not reused. */
const LAYOUT = 4;

const run = promisify(execFile);

/** The name of the base made from the interpreter at `path`. */
export function hostBaseName(interpreter: Interpreter, path: string): string {
  const { size, mtimeMs } = statSync(path);
  const hash = createHash('sha256').update(`${LAYOUT} ${size} ${mtimeMs}`).digest('hex');
  return `hotfn/base-${interpreter}:${hash.slice(0, 12)}`;
}

/** A root file system that holds the interpreter, its libraries and, if there is one, busybox. */
export async function hostBaseFiles(interpreter: Interpreter, path: string): Promise<TarEntries> {
  const files: TarEntries = new Map();
  files.set('tmp', { folder: 0o1777 });
  files.set('etc/passwd', { data: Buffer.from(PASSWD) });
  files.set('etc/group', { data: Buffer.from('root:x:0:\nfn:x:1000:\n') });
  files.set('etc/nsswitch.conf', { data: Buffer.from('hosts: files dns\n') });
  const certificates = CERTIFICATES.find((file) => existsSync(file));
  if (certificates) {
    files.set('etc/ssl/certs/ca-certificates.crt', { copy: certificates });
    files.set('usr/lib/ssl/cert.pem', { link: '/etc/ssl/certs/ca-certificates.crt' });
  }

  const binaries = interpreter === 'node' ? addNode(files, path) : await addPython(files, path);
  for (const library of await librariesOf([...binaries, ...(await addBusybox(files))])) {
    files.set(normalize(library).slice(1), { copy: library });
  }
  return files;
}

function addNode(files: TarEntries, node: string): string[] {
  files.set('usr/local/bin/node', { copy: node });
  return [node];
}

async function addPython(files: TarEntries, python: string): Promise<string[]> {
  const script = 'import sysconfig; print(sysconfig.get_path("stdlib"))';
  const { stdout } = await run(python, ['-I', '-c', script]);
  // It keeps its place, from which it finds its standard library.
  const binary = realpathSync(python);
  const binaries = [binary];
  files.set('usr/bin/python3', { link: binary });
  files.set(binary.slice(1), { copy: binary });
  files.set('usr/bin/python', { link: 'python3' });

  const addFolder = (folder: string): void => {
    for (const name of readdirSync(folder)) {
      if ((folder === TIME_ZONES ? UNUSED_ZONES : UNUSED_STDLIB).test(name)) continue;
      const path = join(folder, name);
      const stats = statSync(path, { throwIfNoEntry: false });
      if (stats?.isDirectory()) addFolder(path);
      else if (stats?.isFile()) {
        files.set(path.slice(1), { copy: path });
        if (name.endsWith('.so')) binaries.push(path);
      }
    }
  };
  addFolder(stdout.trim());
  // Node carries its own time zones, but Python needs these even for UTC.
  if (existsSync(TIME_ZONES)) addFolder(TIME_ZONES);
  return binaries;
}

async function addBusybox(files: TarEntries): Promise<string[]> {
  const busybox = BUSYBOXES.find((path) => existsSync(path));
  if (!busybox) return [];
  const { stdout } = await run(busybox, ['--list']);
  for (const applet of stdout.split('\n').filter(Boolean)) {
    files.set(`bin/${applet}`, { link: 'busybox' });
  }
  files.set('bin/busybox', { copy: busybox });
  files.set('usr/bin/env', { link: '/bin/busybox' });
  return [busybox];
}

async function librariesOf(binaries: string[]): Promise<string[]> {
  // ldd exits 1 when one of its arguments is static, having listed the others.
  const { stdout } = await run('ldd', binaries).catch((error: Error & { stdout?: string }) => {
    if (error.stdout) return { stdout: error.stdout };
    // An agent in a host-made image has no ldd. The loader can list Node's libraries by itself.
    if (binaries[0] === process.execPath)
      return run(process.execPath, ['-v'], { env: { LD_TRACE_LOADED_OBJECTS: '1' } });
    throw new Error(`ldd cannot list the libraries to copy: ${error.message}`);
  });
  const linked = [...new Set(stdout.match(/\/\S+(?= \(0x)/g))];
  const libc = linked.find((path) => path.includes('/libc.so'));
  const unlisted = [...OPENED_BY_LIBC, ...EXPECTED_BY_PACKAGES];
  const opened = libc ? unlisted.map((name) => join(dirname(libc), name)) : [];
  return [...linked, ...opened.filter((path) => existsSync(path))];
}
