import { HotfnError } from '../../../../common';
import type { LateEnv, Sandbox, SandboxSpec, Spare } from '../../driver';
import type { Confinement } from '../containers/options';
import type { FileCache } from './file-cache';
import { canSetLate, type FolderImage, SPARE_VARIABLES } from '../images/folder-image';
import { Pod, type PodContext } from '../pods/pod';

/** How long a spare may take to start, and to take its function. */
const READY_MS = 30_000;
const LOAD_MS = 2000;

/**
 * Starts a runtime with an empty folder, confined as its function will be. It writes one byte when
 * it is ready, reads one line of JSON, writes another byte, and from then on is the function. The
 * other end is images/node/spare.ts or images/python/spare.py.
 */
export async function startRuntimeSpare(
  context: PodContext,
  files: FileCache,
  confinement: Confinement,
  { image, folder }: { image: string; folder: FolderImage },
): Promise<Spare> {
  const turn = { name: `spare-${folder.runtime}`, owner: confinement.owner, isSpare: true };
  const pod = await Pod.open(context, confinement, turn);
  const mountPoint = await files.makeMountPoint().catch(async (error: unknown) => {
    await pod.close();
    throw error;
  });
  pod.folders.mountCode(mountPoint);
  const sandbox = await pod.run(
    { ...confinement, ...turn, env: { ...folder.env, ...SPARE_VARIABLES } },
    { Image: image, Entrypoint: folder.spareCommand, OpenStdin: true, StdinOnce: true },
  );
  if (!(await readByte(sandbox, READY_MS))) {
    await sandbox.stop();
    throw new HotfnError('start_failed', 'its runtime did not start');
  }

  async function use(spec: SandboxSpec, lateEnv?: LateEnv): Promise<Sandbox | undefined> {
    if (!('pin' in spec.image)) return undefined;
    const { id, folder: own } = await context.images.describe(
      context.engine.docker,
      spec.image.pin.id,
    );
    // The sandbox has these already, and they outrank the function's config.
    const env = Object.fromEntries(
      Object.entries({ ...spec.env, ...lateEnv?.() }).filter(([name]) => !pod.variables.has(name)),
    );
    const takeBack = own && canSetLate(env) && files.lend(id, mountPoint);
    if (!takeBack) return undefined;
    pod.onClose(takeBack);
    const message = { env, command: own.command, keepsStdin: spec.io === 'stdin' };
    sandbox.stdin?.write(`${JSON.stringify(message)}\n`);
    pod.begin(sandbox, spec);
    pod.rename(spec.name, sandbox.id);
    return (await readByte(sandbox, LOAD_MS)) ? sandbox : undefined;
  }

  return { ended: Promise.race([sandbox.exited, pod.lost]), stop: () => sandbox.stop(), use };
}

/** Leaves what follows that byte to be read by others. */
function readByte({ stdout }: Sandbox, timeoutMs: number): Promise<boolean> {
  return new Promise((resolve) => {
    const finish = (hasRead: boolean): void => {
      clearTimeout(timer);
      stdout.off('readable', read).off('end', fail);
      // The stream leaves paused mode only on the next tick.
      process.nextTick(resolve, hasRead);
    };
    const read = (): void => void (stdout.read(1) !== null && finish(true));
    const fail = (): void => finish(false);
    const timer = setTimeout(fail, timeoutMs);
    stdout.on('readable', read).on('end', fail);
  });
}
