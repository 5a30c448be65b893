import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Readable } from 'node:stream';
import type { WebSocket } from 'ws';
import { formatSize } from '../../../common';
import {
  BUILD_LIMITS,
  BuildChannel,
  type BuildReply,
  type BuildRequest,
  Listing,
  type TarEntry,
} from '../../../engine/builds';
import { type Api, ApiError, route } from '../../api/client';
import { openWebSocket } from '../../api/websocket';
import { CliError } from '../../errors';
import type { Progress } from '../../progress';
import { type Files, withParents } from '../source/files';

/** The agent did a step, which failed. The session goes on. */
export class StepError extends CliError {}

/** The client's end of one remote build. Closing it ends whatever the agent is doing for it. */
export class BuildSession {
  readonly #socket: WebSocket;
  readonly #channel: BuildChannel;
  readonly #progress: Progress;
  #failure: CliError | undefined;

  private constructor(socket: WebSocket, progress: Progress) {
    this.#socket = socket;
    this.#channel = new BuildChannel(socket);
    this.#progress = progress;
    progress.signal?.addEventListener('abort', this.close);
  }

  static async open(api: Api, app: string, progress: Progress): Promise<BuildSession> {
    progress.signal?.throwIfAborted();
    try {
      const socket = await openWebSocket(api, route`/v2/deploy/apps/${app}/build`);
      return new BuildSession(socket, progress);
    } catch (error) {
      if (!(error instanceof ApiError && error.summary === 'Path not found')) throw error;
      throw new CliError(
        'the agent is too old to build. Upgrade it, or set FN_REGISTRY or --registry, ' +
          'or add --local if the agent uses this Docker engine.',
      );
    }
  }

  readonly close = (): void => {
    this.#progress.signal?.removeEventListener('abort', this.close);
    this.#socket.terminate();
  };

  /** Sends those of the files that the agent lacks, and gives the result. One request runs at a time. */
  async request<Result>(
    request: BuildRequest,
    log: (line: string) => void,
    files: Files = new Map(),
  ): Promise<Result> {
    const { listing, contents } = list(files);
    const listed = [...listing.files.values()];
    for (let at = 0; at < listed.length; at += BUILD_LIMITS.filesPerMessage)
      await this.#channel.send({ files: listed.slice(at, at + BUILD_LIMITS.filesPerMessage) });
    await this.#channel.send({ request });
    for (;;) {
      const { notice, missing, output, result, error } = await this.#receive();
      if (result) return result as Result;
      if (error !== undefined) throw new StepError(error);
      if (notice) this.#progress.say(notice);
      for (const line of output?.split(/\r?\n/) ?? []) log(line);
      if (!missing?.length) continue;
      const wanted = missing.flatMap((hash) => contents.get(hash) ?? []);
      const bytes = wanted.reduce((sum, { size }) => sum + size, 0);
      log(`Sending ${wanted.length} of ${contents.size} files, ${formatSize(bytes)}`);
      await this.#channel.sendArchive(new Map(wanted.map(({ hash, entry }) => [hash, entry])));
    }
  }

  /** The archive that follows the result of an install. */
  receiveArchive(): Readable {
    return this.#channel.receiveArchive();
  }

  async #receive(): Promise<BuildReply> {
    const reply = (await this.#channel.receive().catch(() => undefined)) as BuildReply | undefined;
    if (reply && !reply.isFinal) return reply;
    throw (this.#failure ??= new CliError(
      reply?.error ??
        'the connection to the agent closed during the build, so the function was not deployed',
    ));
  }
}

type Content = { hash: string; size: number; entry: TarEntry };

function list(files: Files): { listing: Listing; contents: Map<string, Content> } {
  const listing = new Listing();
  const contents = new Map<string, Content>();
  for (const [path, entry] of withParents(files)) {
    if ('link' in entry || 'folder' in entry) {
      listing.add({ path, ...entry });
      continue;
    }
    const isFile = 'from' in entry;
    const file = {
      path,
      hash: '',
      size: isFile ? entry.stats.size : Buffer.byteLength(entry.text),
      isExecutable: isFile && (entry.stats.mode & 0o100) !== 0,
      mtimeMs: isFile ? Math.max(0, entry.stats.mtimeMs) : Date.now(),
    };
    // Listed first, so that a file beyond the limit is never read.
    listing.add(file);
    const data = isFile ? readFileSync(entry.from) : Buffer.from(entry.text);
    file.hash = createHash('sha256').update(data).digest('hex');
    const { hash, size } = file;
    contents.set(hash, { hash, size, entry: isFile ? { copy: entry.from } : { data } });
  }
  return { listing, contents };
}
