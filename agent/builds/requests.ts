import { z } from 'zod';
import { HotfnError, KB } from '../../common';
import { parse } from '../../common/schemas';
import { reasonOf, RUNTIME_NAMES } from '../../engine';
import {
  BUILD_LIMITS,
  type BuildChannel,
  type BuildRequest,
  Listing,
  readTar,
} from '../../engine/builds';
import { buildImage, findDependencies } from './image-build';
import { ensureRuntime, install } from './install';
import type { Job } from './job';

/** A build makes a handful. */
const MAX_REQUESTS = 32;

const path = z.string().max(4 * KB);
const hash = z.string().regex(/^[0-9a-f]{64}$/);
const key = z.string().regex(/^[0-9a-f]{32}$/);
const runtime = z.enum(RUNTIME_NAMES);
const variables = z.record(z.string().regex(/^[^=\0]+$/), z.string());
const mtimeMs = z
  .number()
  .min(0)
  .max(2 ** 42);

const file = z.union([
  z.object({ path, hash, size: z.int().min(0), isExecutable: z.boolean(), mtimeMs }),
  z.object({ path, link: path.min(1) }),
  z.object({ path, folder: z.literal(true) }),
]);

const request = z.discriminatedUnion('type', [
  z.object({ type: z.literal('runtime'), runtime }),
  z.object({ type: z.literal('find'), dependencies: key }),
  z.object({
    type: z.literal('install'),
    runtime,
    toolchain: z
      .string()
      .regex(/^golang:\d[\d.]{0,20}$/)
      .optional(),
    script: z.string().max(64 * KB),
    variables,
  }),
  z.object({
    type: z.literal('image'),
    target: z.union([
      z.object({ name: z.string().regex(/^[a-z0-9][a-z0-9._-]{0,127}:\w[\w.-]{0,114}$/) }),
      z.object({ dependencies: key }),
    ]),
    dockerfile: z.string().max(128 * KB),
    variables,
    usesCache: z.boolean(),
    isOffline: z.boolean(),
  }),
]);

const message = z.object({
  files: z.array(z.unknown()).max(BUILD_LIMITS.filesPerMessage).pipe(z.array(file)).default([]),
  request: request.optional(),
});

/**
 * Answers a client's requests until it leaves, which makes this throw. A step that fails does not end
 * the session, since the client may try it another way.
 */
export async function serveRequests(
  job: Job,
  channel: BuildChannel,
  onStepEnd: (hasFailed: boolean) => void,
): Promise<never> {
  for (let count = 0; count < MAX_REQUESTS; count++) {
    const [request, listing] = await receiveRequest(channel);
    await receiveFiles(job, channel, listing);
    let result: object;
    try {
      result = await carryOut(job, request, listing);
    } catch (error) {
      onStepEnd(true);
      job.signal.throwIfAborted();
      await channel.send({ error: reasonOf(error) });
      continue;
    }
    onStepEnd(false);
    await channel.send({ result: result instanceof Listing ? {} : result });
    if (result instanceof Listing) await channel.sendArchive(job.files.entries(result));
  }
  throw new HotfnError('invalid', `a build may make at most ${MAX_REQUESTS} requests`);
}

async function receiveRequest(channel: BuildChannel): Promise<[BuildRequest, Listing]> {
  const listing = new Listing();
  for (;;) {
    const { files, request } = parse(message, await channel.receive());
    for (const one of files) listing.add(one);
    if (request) return [request, listing];
  }
}

async function receiveFiles(job: Job, channel: BuildChannel, listing: Listing): Promise<void> {
  const missing = await job.files.missing(listing);
  await channel.send({ missing: [...missing] });
  if (missing.size === 0) return;
  await readTar(channel.receiveArchive(), async ({ name, type }, body) => {
    if (type !== 'file' || !missing.delete(name))
      throw new HotfnError('invalid', 'the archive has a file that was not asked for');
    await job.files.add(body);
  });
  // Each was stored by its real hash, so one that is not as listed is still missing.
  if ((await job.files.missing(listing)).size > 0)
    throw new HotfnError('invalid', 'a file changed while it was being sent. Deploy again');
}

async function carryOut(job: Job, request: BuildRequest, listing: Listing): Promise<object> {
  switch (request.type) {
    case 'runtime':
      return ensureRuntime(job, request.runtime);
    case 'find':
      return { name: await findDependencies(job, request.dependencies) };
    case 'install':
      return install(job, request, listing);
    case 'image':
      return buildImage(job, request, listing);
  }
}
