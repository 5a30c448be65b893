import type { Files } from '../source/files';

/** What a function needs beside its own code. */
export interface Dependencies {
  /** Changes when they do. */
  fingerprint: string;
  /** The user's own packages, of a workspace or a `file:` dependency: their folders, by name. */
  localPackages?: Map<string, string>;
  /** The files and folders that decide what they are. */
  inputs: string[];
  /** Where they need a compiler that no runtime has. */
  toolchain?: Toolchain;
  /** Installs them, unless they are at hand. */
  obtain(installer: Installer): Promise<Packages>;
}

/** It compiles for any platform, so it runs on this machine if it can, and otherwise in `image`. */
export interface Toolchain {
  image: string;
  isOnThisMachine(): Promise<boolean>;
}

export interface Packages {
  /** Other people's, which seldom change. */
  installed: Files;
  /** The user's own packages, and what install scripts have written. */
  local: Files;
}

/** Where a function will run, in the terms of package.json's `os`, `cpu` and `libc`. */
export interface Target {
  os: string;
  cpu: string;
  libc: 'glibc' | 'musl';
  /** Node's `NODE_MODULE_VERSION`. */
  nodeAbi: string;
}

export interface InstallCommand {
  /** Relative to the job's folder. */
  cwd: string;
  words: string[];
  /** Fetches the program and runs it, where it is missing or is older than `minMajor`. */
  withoutProgram?: string[];
  minMajor?: number;
}

/** A package manager's work, in a folder of its own. */
export interface InstallJob {
  files: Files;
  commands: InstallCommand[];
  env?: Record<string, string>;
  /** The name of its step, if it does not install dependencies. */
  title?: string;
}

export interface Installer {
  target: Target;
  /** Does a job, or finds it done, and gives the folder. */
  install(job: InstallJob): Promise<string>;
  /** Tells the user. */
  say(line: string): void;
}
