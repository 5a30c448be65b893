import { fileURLToPath } from 'node:url';
import { HotfnError, messageOf } from '../../../../common';
import { FUNCTION_FOLDER } from '../../../../engine';
import type { SandboxSpec } from '../../driver';
import { type FolderManifest, isFolderImage, readFolderManifest } from '../../folder-manifest';

// Under `hotfn dev`, an image may also be a folder under `root`. That is mounted read-only on its
// runtime image, so new code needs no build.

export type Program = Pick<SandboxSpec, 'image' | 'env' | 'command' | 'args' | 'mounts'>;

export async function mountFolder<Spec extends Program>(root: string, spec: Spec): Promise<Spec> {
  if (!('pin' in spec.image) || !isFolderImage(spec.image.pin.id)) return spec;
  const { folder, base = '', command, env, shared } = await readFolder(root, spec.image.pin.id);
  const code = { source: folder, target: FUNCTION_FOLDER, readOnly: true };
  return {
    ...spec,
    image: { name: spec.image.name, pin: { id: base } },
    env: { ...env, ...spec.env },
    command: spec.command ?? command,
    mounts: shared ? [code, shared] : [code],
  };
}

export async function readFolder(root: string, image: string): Promise<FolderManifest> {
  try {
    if (!fileURLToPath(image).startsWith(`${root}/`)) throw new Error(`it is not under ${root}`);
    return await readFolderManifest(image);
  } catch (error) {
    const isGone = (error as NodeJS.ErrnoException).code === 'ENOENT';
    const reason = isGone ? '`hotfn dev` no longer has its files' : messageOf(error);
    throw new HotfnError('image_unavailable', `cannot run ${image}: ${reason}`);
  }
}
