import type { RuntimeName } from '../runtimes/versions';

// A remote build is the CLI's own build, in which the agent does each part that needs an engine.
// One WebSocket carries it all, so that a proxy sends every part to the same agent. For each request:
//
//   client  {files} …, {request}
//   agent   {missing}                 the hashes of the files that it lacks
//   client  an archive of those files, named by their hashes
//   agent   {output} …, and then {result} or {error}
//   agent   after the result of an install, an archive of its folder

export const BUILD_LIMITS = {
  /** Of the files of one request, and of an install's result. */
  bytes: 2 ** 30,
  files: 200_000,
  filesPerMessage: 100,
  messageBytes: 2 ** 20,
};

/** A folder comes before what it holds. */
export type ListedFile = { path: string } & (
  | { hash: string; size: number; isExecutable: boolean; mtimeMs: number }
  | { link: string }
  | { folder: true }
);

export interface InstallRequest {
  type: 'install';
  runtime: RuntimeName;
  /** An image with a compiler, in place of the runtime's. */
  toolchain?: string;
  /** For /bin/sh, with the files in INSTALL_FOLDER. */
  script: string;
  variables: Record<string, string>;
}

/** A function's image, as `name:version`, or its layer of dependencies, by a hash of them. */
export type ImageTarget = { name: string } | { dependencies: string };

export interface ImageRequest {
  type: 'image';
  target: ImageTarget;
  dockerfile: string;
  variables: Record<string, string>;
  usesCache: boolean;
  isOffline: boolean;
}

export type BuildRequest =
  | { type: 'runtime'; runtime: RuntimeName }
  | { type: 'find'; dependencies: string }
  | InstallRequest
  | ImageRequest;

export interface BuildReply {
  /** For the user, as that the build must wait. */
  notice?: string;
  missing?: string[];
  output?: string;
  result?: object;
  error?: string;
  /** The error has ended the session. */
  isFinal?: boolean;
}

export const INSTALL_FOLDER = '/install';
