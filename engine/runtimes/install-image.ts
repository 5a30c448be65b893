import type Dockerode from 'dockerode';
import { pullIfMissing } from './runtime-images';
import { resolveRuntime, type RuntimeName } from './versions';

/** A script that prints what `ensureInstallImage` needs to know of a runtime image. */
export const READ_OS_RELEASE = 'test ! -f /etc/os-release || cat /etc/os-release';

/**
 * The full official image of a runtime's version, which has the git and the compilers that the slim
 * one lacks. `osRelease` is the runtime image's /etc/os-release: what is compiled on a later Debian
 * may not load on it. Undefined if there is no such image, or if it cannot be pulled.
 */
export async function ensureInstallImage(
  docker: Dockerode,
  runtime: RuntimeName,
  osRelease: string,
  onProgress?: (line: string) => void,
): Promise<string | undefined> {
  const codename = /^VERSION_CODENAME=([a-z]+)$/m.exec(osRelease)?.[1];
  if (!codename) return undefined;
  const name = resolveRuntime(runtime).officialBase.replace(/slim$/, codename);
  return (await pullIfMissing(docker, name, { onProgress })) ? name : undefined;
}
