import { mkdirSync, mkdtempSync } from 'node:fs';
import { basename, join, posix } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type Engine, FUNCTION_FOLDER } from '../../engine';
import { environmentOf } from '../build/programs/environment';
import { type Files, OutputFolder } from '../build/source/files';
import { FOLDER_MANIFEST, folderContents, requireOwnRuntime } from '../build/image/folder';
import type { BuildOptions } from '../build/image/builder';
import { buildImage, layersOf } from '../build/image/image';
import { localBuilder } from '../build/image/local-builder';
import type { OwnSource, Source } from '../build/source/source';
import type { Progress } from '../progress';
import { type FuncFile, functionsOf } from '../project/func-file';
import { INSPECT_PRELOAD, INSPECT_SOCKET, type Inspector } from './inspector';
import type { Scratch } from './scratch';

/** A folder's files, and what agent/drivers/folder-manifest.ts reads beside them. */
interface Layout {
  files: Files;
  manifest: {
    command: string[];
    env: Record<string, string>;
    base?: string;
    shared?: { source: string; target: string };
  };
}

const PRELOAD = '.hotfn/inspect.cjs';
const INSPECT_MOUNT = '/tmp/hotfn-inspect';

/** How many versions keep their files: the one that serves, and two that a rollback can return to. */
const KEPT_VERSIONS = 3;

/**
 * Turns one function's source into something that the agent can run, as quickly as it can be done.
 * On our runtimes that is a folder and no image. Each version that starts keeps its folder unchanged.
 * The oldest is used again under a new name, so its revision finds no files rather than wrong ones.
 */
export class Stage {
  readonly #scratch: Scratch;
  readonly #engine: Engine | undefined;
  readonly #path: string;
  /** The folders of the versions that have started, the newest last. */
  readonly #versions: OutputFolder[] = [];
  /** The folder that is written next, which no revision names. */
  #next: OutputFolder;
  /** The files in `#next`, if the last delivery was a folder. */
  #delivered: Files | undefined;
  #builds = 0;

  /** Without an engine, functions are processes. */
  constructor(scratch: Scratch, engine: Engine | undefined) {
    this.#scratch = scratch;
    this.#engine = engine;
    mkdirSync(join(scratch.path, 'functions'), { recursive: true });
    this.#path = mkdtempSync(join(scratch.path, 'functions/f'));
    this.#next = new OutputFolder(this.#nextPath(), { isShared: true });
  }

  /** What the function's own output may call its folder. */
  get paths(): string[] {
    return this.#engine
      ? [FUNCTION_FOLDER]
      : [this.#next, ...this.#versions].map(({ path }) => path);
  }

  /** Gives the image's name, which is new each time. */
  async deliver(source: Source, progress: Progress, inspector?: Inspector): Promise<string> {
    const options = { progress, scratch: join(this.#scratch.path, 'installs') };
    const engine = this.#engine;
    this.#delivered = undefined;
    if (engine && source.kind !== 'own') return this.#buildImage(source, options);
    requireOwnRuntime(source, 'functions run here on the process driver');
    const layout = await (engine
      ? inContainer(engine, source, options)
      : this.#asProcess(source, options));
    if (inspector) this.#addInspector(layout, inspector);
    const files = layout.files.set(FOLDER_MANIFEST, { text: JSON.stringify(layout.manifest) });
    this.#next.write(files, this.#versions.at(-1));
    this.#delivered = files;
    return `${pathToFileURL(this.#next.path).href}#${++this.#builds}`;
  }

  /** The agent now serves what was delivered last. */
  commit(): void {
    if (!this.#delivered) return;
    const serving = this.#next;
    this.#versions.push(serving);
    const oldest = this.#versions.length > KEPT_VERSIONS ? this.#versions.shift() : undefined;
    oldest?.moveTo(this.#nextPath());
    this.#next = oldest ?? new OutputFolder(this.#nextPath(), { isShared: true });
    // So that the first save does not wait for every package to be laid out a second time.
    if (this.#versions.length === 1) this.#next.write(this.#delivered, serving);
  }

  #nextPath(): string {
    return join(this.#path, String(this.#builds));
  }

  async #asProcess(source: OwnSource, options: BuildOptions): Promise<Layout> {
    const contents = await folderContents(source, options);
    const { command, env } = contents.programIn(this.#next.path);
    // Bytecode is checked by the second, in which a file can be saved twice.
    const manifest = { command, env: { ...env, PYTHONDONTWRITEBYTECODE: '1' } };
    return { files: new Map([...contents.installed, ...contents.code]), manifest };
  }

  #addInspector({ files, manifest }: Layout, { folder }: Inspector): void {
    const [code, sockets] = this.#engine
      ? [FUNCTION_FOLDER, INSPECT_MOUNT]
      : [this.#next.path, folder];
    const { env } = manifest;
    files.set(PRELOAD, { text: INSPECT_PRELOAD });
    env.NODE_OPTIONS = `${env.NODE_OPTIONS ?? ''} --require ${JSON.stringify(join(code, PRELOAD))}`;
    env.HOTFN_INSPECT_SOCKET = join(sockets, INSPECT_SOCKET);
    manifest.shared = { source: folder, target: sockets };
  }

  async #buildImage(source: Source, options: BuildOptions): Promise<string> {
    const owner = `${basename(this.#scratch.path)}-${basename(this.#path)}`.toLowerCase();
    const name = `${owner}:${++this.#builds}`;
    // The classic builder leaves an image for each step that it runs, even if a later one fails.
    let isNew = false;
    const onOutput = (line: string): void => {
      if (line.startsWith('Step ')) isNew = !/^Step \S+ : FROM /i.test(line);
      if (line.includes('---> Using cache')) isNew = false;
      const id = /^ ---> ([0-9a-f]{12})$/.exec(line)?.[1];
      if (id && isNew) this.#scratch.noteImage(id);
    };
    try {
      return (await buildImage(source, name, { ...options, onOutput })).name;
    } finally {
      this.#scratch.noteImage(name);
    }
  }
}

/** As the image would be, with the folder in place of its layers. */
async function inContainer(
  engine: Engine,
  source: OwnSource,
  options: BuildOptions,
): Promise<Layout> {
  const { base, installed, code } = await layersOf(localBuilder(engine), source, options);
  const { Config } = await engine.docker.getImage(base.id).inspect();
  const path = Config.Env.find((pair) => pair.startsWith('PATH='))?.slice('PATH='.length) ?? '';
  const env = environmentOf(source.plan, FUNCTION_FOLDER, path);
  const manifest = { base: base.id, command: source.plan.entrypoint ?? Config.Cmd, env };
  return { files: new Map([...installed, ...code, ...mountPoints(source.fn)]), manifest };
}

/** The engine cannot make these itself, since the function's folder is mounted read-only. */
function mountPoints(file: FuncFile): Files {
  const paths = functionsOf(file)
    .flatMap(({ volumes = [], writable = [] }) => [...volumes.map(({ path }) => path), ...writable])
    .filter((path) => path.startsWith(`${FUNCTION_FOLDER}/`));
  return new Map(
    paths.map((path) => [posix.relative(FUNCTION_FOLDER, path) || '.', { folder: true }]),
  );
}
