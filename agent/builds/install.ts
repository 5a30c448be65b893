import { randomBytes } from 'node:crypto';
import { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { StringDecoder } from 'node:string_decoder';
import type Dockerode from 'dockerode';
import { HotfnError, KB, MB } from '../../common';
import {
  ensureInstallImage,
  ensureRuntimeImage,
  pullIfMissing,
  READ_OS_RELEASE,
  type RuntimeName,
} from '../../engine';
import {
  INSTALL_FOLDER,
  type InstallRequest,
  Listing,
  packTar,
  readTar,
  type TarEntries,
} from '../../engine/builds';
import { hostPackageManager, type Tools } from './host-tools';
import { CPU_SHARES, type Job, networkOf, unlessAborted } from './job';

const LABEL = 'hotfn.install';
const MAX_PROCESSES = 4096;
const PREFIX = `${INSTALL_FOLDER.slice(1)}/`;

interface Program {
  image: string;
  script: string;
  variables?: Record<string, string>;
  entries?: TarEntries;
  write(this: void, text: string): void;
}

/** The names of the containers that this process is using. */
const inUse = new Set<string>();

export function ensureRuntime(job: Job, runtime: RuntimeName) {
  const onProgress = (line: string): void => job.write(`${line}\n`);
  return unlessAborted(job.signal, ensureRuntimeImage(job.engine.docker, runtime, { onProgress }));
}

/** Runs a package manager on a copy of the files, in a container with no mounts, and lists what it leaves. */
export async function install(job: Job, request: InstallRequest, given: Listing): Promise<Listing> {
  const { image, tools } = await chooseImage(job, request);
  const entries = new Map([...(tools?.entries ?? []), ...job.files.entries(given, PREFIX)]);
  const variables = { ...tools?.variables, ...request.variables };
  const program = { image, script: request.script, variables, entries, write: job.write };
  return run(job, program, (container) => collect(job, container));
}

/** Removes the containers of installs that an agent's end cut off. */
export async function removeLeftoverInstalls(docker: Dockerode, agentId: string): Promise<void> {
  const filters = { label: [`${LABEL}=${agentId}`] };
  for (const { Id, Names } of await docker.listContainers({ all: true, filters })) {
    if (!Names.some((name) => inUse.has(name.replace(/^\//, '')))) await remove(docker, Id);
  }
}

async function chooseImage(
  job: Job,
  { runtime, toolchain }: InstallRequest,
): Promise<{ image: string; tools?: Tools }> {
  const { engine, signal } = job;
  const onProgress = (line: string): void => job.write(`${line}\n`);
  if (toolchain) {
    if (await unlessAborted(signal, pullIfMissing(engine.docker, toolchain, { onProgress })))
      return { image: toolchain };
    throw new HotfnError('image_unavailable', `the agent could not pull ${toolchain}`);
  }
  const base = await ensureRuntime(job, runtime);
  if (base.hostBase) return { image: base.id, tools: await hostPackageManager(runtime) };
  let osRelease = '';
  const write = (text: string): void => void (osRelease = (osRelease + text).slice(0, 4 * KB));
  await run(job, { image: base.id, script: READ_OS_RELEASE, write }, () => Promise.resolve());
  const pulling = ensureInstallImage(engine.docker, runtime, osRelease, onProgress);
  const full = await unlessAborted(signal, pulling);
  onProgress(`Installing on ${full ?? `${base.name}, which has no git and no compiler`}`);
  return { image: full ?? base.id };
}

async function run<Result>(
  job: Job,
  { image, script, variables = {}, entries, write }: Program,
  afterwards: (container: Dockerode.Container) => Promise<Result>,
): Promise<Result> {
  const { engine, settings, signal } = job;
  const name = `hotfn-install-${randomBytes(6).toString('hex')}`;
  // The container also keeps the time limit itself, in case the agent dies and is not started again.
  const limited = `(sleep ${settings.buildTimeout}; kill -9 -1) & /bin/sh -c "$0"; exit $?`;
  inUse.add(name);
  try {
    const container = await engine.docker.createContainer({
      name,
      Image: image,
      Entrypoint: ['/bin/sh', '-c', limited, script],
      WorkingDir: INSTALL_FOLDER,
      Env: Object.entries(variables).map((pair) => pair.join('=')),
      Labels: { [LABEL]: job.agentId },
      HostConfig: {
        Memory: settings.buildMemory * MB,
        MemorySwap: settings.buildMemory * MB,
        CpuShares: CPU_SHARES,
        PidsLimit: MAX_PROCESSES,
        OomScoreAdj: 1000,
        NetworkMode: networkOf(job),
        LogConfig: { Type: 'none', Config: {} },
      },
    });
    if (entries) await unlessAborted(signal, container.putArchive(packTar(entries), { path: '/' }));
    const output = await container.attach({ stream: true, stdout: true, stderr: true });
    engine.docker.modem.demuxStream(output, sinkOf(write), sinkOf(write));
    const ended = finished(output, { writable: false }).catch(() => {});
    await container.start();
    await unlessAborted(signal, Promise.all([container.wait(), ended]));
    const { ExitCode, OOMKilled } = (await container.inspect()).State;
    if (ExitCode === 0) return await afterwards(container);
    if (!OOMKilled) throw new HotfnError('crashed', `exit code ${ExitCode}`);
    const message = `it used more than ${settings.buildMemory} MB, the agent's --build-memory`;
    throw new HotfnError('out_of_memory', message);
  } finally {
    await remove(engine.docker, name);
    inUse.delete(name);
  }
}

function sinkOf(write: (text: string) => void): Writable {
  const decoder = new StringDecoder();
  return new Writable({
    write(chunk: Buffer, _encoding, done) {
      write(decoder.write(chunk));
      done();
    },
  });
}

/** One that cannot be removed now is found by the next sweep. */
async function remove(docker: Dockerode, name: string): Promise<void> {
  await docker
    .getContainer(name)
    .remove({ force: true, v: true })
    .catch(() => {});
}

/** Keeps the files that an install leaves, so that the client need not send them back for the image. */
async function collect({ files, signal }: Job, container: Dockerode.Container): Promise<Listing> {
  const listing = new Listing();
  const options = { path: INSTALL_FOLDER, abortSignal: signal };
  await readTar(await container.getArchive(options), async (header, body) => {
    const { type, name, size = 0, mode = 0, mtime } = header;
    const path = name.slice(PREFIX.length).replace(/\/$/, '');
    const link = header.linkname ?? '';
    if (path === '') return;
    if (type === 'directory') listing.add({ path, folder: true });
    else if (type === 'symlink') listing.add({ path, link });
    else if (type === 'link') {
      const original = listing.files.get(link.slice(PREFIX.length));
      if (original) listing.add({ ...original, path });
    } else if (type === 'file') {
      const isExecutable = (mode & 0o100) !== 0;
      const file = { path, size, isExecutable, mtimeMs: mtime?.getTime() ?? 0, hash: '' };
      // Listed first, so that a file beyond the limit is never stored.
      listing.add(file);
      file.hash = await files.add(body);
    }
  });
  return listing;
}
