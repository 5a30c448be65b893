import { createHash } from 'node:crypto';
import type Dockerode from 'dockerode';
import { messageOf } from '../../common';
import { findImage, isOffline, pullImage } from '../images';
import { followProgress } from '../progress';
import { baseSetup, rootCertificates } from './base-setup';
import { type BuildContext, buildContext } from './build-context';
import { hostBaseFiles, hostBaseName } from './host-base';
import { findInterpreter, obtainInterpreter } from './interpreters';
import { packTar } from './tar';
import { resolveRuntime, type RuntimeImage, type RuntimeName } from './versions';

interface Options {
  /** Build on this machine's interpreter and ask no registry, as `HOTFN_OFFLINE=1` does. */
  fromHost?: boolean;
  /** Build even if the image exists, on a freshly pulled base. */
  rebuild?: boolean;
  onProgress?(line: string): void;
}

interface BuiltImage {
  name: string;
  id: string;
  /** The base is this machine's interpreter alone: it has no npm, pip or compiler. */
  hostBase: boolean;
}

/** How many characters of a failed build step's output go into the error. */
const REPORTED_OUTPUT = 1000;

const contexts = new Map<RuntimeImage, BuildContext>();

/** A runtime's files are read once, so an agent that has read them is not disturbed when an upgrade replaces them. */
export function runtimeContext(runtime: RuntimeName): BuildContext {
  const { image, interpreter } = resolveRuntime(runtime);
  const context =
    contexts.get(image) ?? new Map([...buildContext(image), ...baseSetup(interpreter)]);
  contexts.set(image, context);
  return context;
}

/**
 * Finds or builds `hotfn/<runtime>:<hash of its content>`, and tags it `latest`.
 *
 * Processes may race here. Each tags only a finished image and none removes one, so the loser's
 * image merely loses its name to an equal one, and the id it returned stays valid.
 */
export async function ensureRuntimeImage(
  docker: Dockerode,
  runtime: RuntimeName,
  options: Options = {},
): Promise<BuiltImage> {
  const { interpreter, officialBase: official } = resolveRuntime(runtime);
  const offline = options.fromHost || isOffline();
  const context = runtimeContext(runtime);
  const nameOn = (base: string): string => `hotfn/${runtime}:${hashOf(base, context)}`;
  const find = async (base: string): Promise<BuiltImage | undefined> => {
    const name = nameOn(base);
    const id = (await findImage(docker, name))?.id;
    if (!id) return undefined;
    await docker.getImage(id).tag({ repo: `hotfn/${runtime}`, tag: 'latest' });
    return { name, id, hostBase: base !== official };
  };

  const local = await findInterpreter(runtime);
  for (const base of [offline ? undefined : official, local && hostBaseName(interpreter, local)]) {
    const found = base && !options.rebuild && (await find(base));
    if (found) return found;
  }
  const pulled = !offline && (await pullIfMissing(docker, official, options));
  const base = pulled ? official : await importHostBase(docker, runtime, options);
  await once(docker, nameOn(base), () => build(docker, nameOn(base), base, context, options));
  const built = await find(base);
  if (!built) throw new Error(`${nameOn(base)} was removed as soon as it was built`);
  return built;
}

function hashOf(base: string, context: BuildContext): string {
  const hash = createHash('sha256').update(base);
  for (const [path, data] of context) hash.update(`\0${path}\0${data.length}\0`).update(data);
  return hash.digest('hex').slice(0, 12);
}

/** Says whether the engine has the image afterwards. */
export async function pullIfMissing(
  docker: Dockerode,
  name: string,
  options: Options,
): Promise<boolean> {
  const present = (await findImage(docker, name)) !== undefined;
  if (present && !options.rebuild) return true;
  try {
    await once(docker, name, async () => {
      options.onProgress?.(`Pulling ${name}`);
      await pullImage(docker, name);
    });
    return true;
  } catch (error) {
    options.onProgress?.(messageOf(error));
    return present;
  }
}

async function importHostBase(
  docker: Dockerode,
  runtime: RuntimeName,
  options: Options,
): Promise<string> {
  const { interpreter, officialBase } = resolveRuntime(runtime);
  let path: string;
  try {
    if (process.platform !== 'linux') throw new Error('this machine has no Linux programs to copy');
    path = await obtainInterpreter(runtime, options.onProgress);
  } catch (cause) {
    const reason = `${officialBase} was not pulled, and ${messageOf(cause)}`;
    throw new Error(`there is no base for the ${runtime} runtime: ${reason}`, { cause });
  }
  const name = hostBaseName(interpreter, path);
  await once(docker, name, async () => {
    if (await findImage(docker, name)) return;
    options.onProgress?.(`Making ${name} from ${path}`);
    const [repo, tag] = name.split(':');
    const changes = 'ENV PATH=/usr/local/bin:/usr/bin:/bin';
    const archive = packTar(await hostBaseFiles(interpreter, path));
    await followProgress(await docker.importImage(archive, { repo, tag, changes }));
  });
  return name;
}

async function build(
  docker: Dockerode,
  name: string,
  base: string,
  context: BuildContext,
  options: Options,
): Promise<void> {
  options.onProgress?.(`Building ${name} on ${base}`);
  const files = [...context, ...rootCertificates()];
  const archive = packTar(new Map(files.map(([path, data]) => [path, { data }])));
  const stream = await docker.buildImage(archive, {
    t: name,
    buildargs: { BASE: base },
    networkmode: 'none',
    forcerm: true,
    nocache: options.rebuild ?? false,
  });
  let stepOutput = '';
  try {
    await followProgress(stream, ({ stream: text = '' }) => {
      const startsStep = /^step /i.test(text);
      if (startsStep) options.onProgress?.(text.trim());
      stepOutput = startsStep ? '' : (stepOutput + text).slice(-REPORTED_OUTPUT);
    });
  } catch (cause) {
    throw new Error(`${messageOf(cause)}\n${stepOutput}`.trim(), { cause });
  }
}

const underWay = new WeakMap<Dockerode, Map<string, Promise<void>>>();

/** Callers that need the same image at the same time share the work. */
function once(docker: Dockerode, name: string, work: () => Promise<void>): Promise<void> {
  const jobs = underWay.get(docker) ?? new Map<string, Promise<void>>();
  underWay.set(docker, jobs);
  const job = jobs.get(name) ?? work().finally(() => jobs.delete(name));
  jobs.set(name, job);
  return job;
}
