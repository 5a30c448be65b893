import type { Files } from '../files';

/** What a function needs beside its own code. */
export interface Dependencies {
  /** Changes when they do. */
  fingerprint: string;
  /** The user's own packages, of a workspace or a `file:` dependency: their folders, by name. */
  localPackages?: Map<string, string>;
  /** The files and folders that decide what they are. */
  inputs: string[];
  /** Installs them, unless they are at hand. */
  obtain(install: Install): Promise<Packages>;
}

export interface Packages {
  /** Other people's, which seldom change. */
  installed: Files;
  /** The user's own packages, and what install scripts have written. */
  local: Files;
}

/** A package manager's work, in a folder of its own. */
export interface InstallJob {
  files: Files;
  /** Each `cwd` is relative to the folder. `withoutProgram` fetches a program that is not there. */
  commands: { cwd: string; words: string[]; withoutProgram?: string[] }[];
  env?: Record<string, string>;
}

/** Does a job, or finds it done, and gives the folder. */
export type Install = (job: InstallJob) => Promise<string>;
