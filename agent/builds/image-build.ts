import { formatSize, HotfnError, MB } from '../../common';
import { findImage, followProgress, reasonOf, RUNTIME_NAMES } from '../../engine';
import { credentialsFor, type ImageRequest, type Listing, packTar } from '../../engine/builds';
import {
  ownerOfBuild,
  builtImagePrefix,
  checkImage,
  checkImageName,
} from '../catalog/limits/images';
import { dependenciesName, labelsOf } from './built-images';
import { rewriteDockerfile } from './dockerfile';
import { CPU_SHARES, type Job, networkOf, unlessAborted } from './job';

const DOCKERFILE = '.hotfn.Dockerfile';
const IGNORE_FILE = '.dockerignore';
const LARGEST_IMAGE = 8192 * MB;

/** Builds an image that belongs to the job's app, pushes it if there is a registry, and names it. */
export async function buildImage(
  job: Job,
  request: ImageRequest,
  listing: Listing,
): Promise<{ name: string; id: string }> {
  const { app, engine, settings } = job;
  const { target } = request;
  const id = await build(job, request, listing);
  const { Size } = await engine.docker.getImage(id).inspect();
  if (Size > LARGEST_IMAGE)
    throw new HotfnError('too_large', `the image is larger than ${formatSize(LARGEST_IMAGE)}`);
  if ('dependencies' in target)
    return { id, name: await tag(job, id, dependenciesName(app.id, target.dependencies)) };

  // With its id in the name, two deploys of one version cannot take each other's image.
  const own = `${builtImagePrefix(app.id)}${target.name}-${id.replace('sha256:', '').slice(0, 12)}`;
  const name = await tag(job, id, settings.registry ? `${settings.registry}/${own}` : own);
  if (settings.registry) await push(job, name);
  return { id, name };
}

/** Tags it anew, which keeps it from being removed while the build goes on. */
export async function findDependencies(job: Job, key: string): Promise<string | undefined> {
  const name = dependenciesName(job.app.id, key);
  const found = await findImage(job.engine.docker, name);
  return found && tag(job, found.id, name);
}

/** With the classic builder, which alone can limit a build's memory and its share of the processors. */
async function build(job: Job, request: ImageRequest, listing: Listing): Promise<string> {
  const { engine, settings } = job;
  const dockerfile = await rewriteDockerfile(request.dockerfile, {
    variables: request.variables,
    platform: `${engine.version.Os}/${engine.version.Arch}`,
    pin: (name) => unlessAborted(job.signal, pinBase(job, name)),
    opening: `LABEL ${labelsOf(job.agentId, job.app.id).join(' ')}`,
  });
  const entries = job.files.entries(listing);
  for (const path of entries.keys()) {
    if ([DOCKERFILE, IGNORE_FILE].includes(path.split('/', 1)[0]!)) entries.delete(path);
  }
  entries.set(DOCKERFILE, { data: Buffer.from(dockerfile) });
  // The engine takes these two out of the context once it has read them.
  entries.set(IGNORE_FILE, { data: Buffer.from(`${DOCKERFILE}\n${IGNORE_FILE}\n`) });
  const stream = await engine.docker.buildImage(packTar(entries), {
    dockerfile: DOCKERFILE,
    buildargs: request.variables,
    nocache: !request.usesCache,
    networkmode: (request.isOffline ? 'none' : networkOf(job)) ?? 'default',
    memory: settings.buildMemory * MB,
    memswap: settings.buildMemory * MB,
    cpushares: CPU_SHARES,
    forcerm: true,
    abortSignal: job.signal,
  });
  let id: string | undefined;
  try {
    await followProgress(stream, (event) => {
      id = (event as { aux?: { ID?: string } }).aux?.ID ?? id;
      if (event.stream) job.write(event.stream);
    });
  } catch (cause) {
    const limit = `. It may have used more than ${settings.buildMemory} MB, the agent's --build-memory`;
    const reason = reasonOf(cause);
    throw new HotfnError('crashed', reason + (reason.endsWith(': 137') ? limit : ''), { cause });
  }
  job.signal.throwIfAborted();
  if (!id) throw new HotfnError('unavailable', 'the engine ended the build without an image');
  return id;
}

/** Finds an image that a Dockerfile names, by the rules for an image that the same token would deploy. */
async function pinBase(job: Job, name: string): Promise<string> {
  const { app, tokenApp, images, engine, settings } = job;
  const isRuntime = RUNTIME_NAMES.some((one) => name.split(':', 1)[0] === `hotfn/${one}`);
  const owner = ownerOfBuild(name);
  if (owner && owner !== app.id.toLowerCase())
    throw new HotfnError('forbidden', `${name} was built for another app`);
  const limited = isRuntime ? undefined : tokenApp;
  if (limited) checkImageName(limited, name, settings.registry);

  let pin = await images.find(name);
  // On Docker Hub these names would be a stranger's.
  if (!pin && (isRuntime || name.startsWith(builtImagePrefix(app.id))))
    throw new HotfnError('image_unavailable', `the agent has no image ${name}`);
  if (!pin) job.write(`Pulling ${name}\n`);
  pin ??= await images.pull(name);
  if (limited) checkImage(limited, name, pin);
  const { Config } = await engine.docker.getImage(pin.id).inspect();
  if (Config?.OnBuild?.length)
    throw new HotfnError('invalid', `a remote build cannot use ${name}, which has ONBUILD steps`);
  return pin.id;
}

async function tag({ engine }: Job, id: string, name: string): Promise<string> {
  const colon = name.lastIndexOf(':');
  await engine.docker.getImage(id).tag({ repo: name.slice(0, colon), tag: name.slice(colon + 1) });
  return name;
}

async function push({ engine, signal, write }: Job, name: string): Promise<void> {
  write(`Pushing ${name}\n`);
  try {
    // The engine refuses a push that has no credentials at all, even empty ones.
    const authconfig = (await credentialsFor(name)) ?? { serveraddress: '' };
    const options = { authconfig, abortSignal: signal } as object;
    await followProgress(await engine.docker.getImage(name).push(options));
  } catch (cause) {
    const message = `the agent cannot push to its --registry: ${reasonOf(cause)}`;
    throw new HotfnError('unavailable', message, { cause });
  }
}
