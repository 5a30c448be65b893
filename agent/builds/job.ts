import type { App } from '../../common';
import type { Engine } from '../../engine';
import type { TokenApp } from '../catalog/limits/token-app';
import type { Images } from '../drivers/driver';
import type { FileStore } from './file-store';

/** The flags of `hotfn start` that bear on builds. */
export interface BuildSettings {
  registry?: string;
  maxBuilds: number;
  buildMemory: number;
  buildTimeout: number;
  network?: string;
}

/** One build of one function, and what each of its steps works with. */
export interface Job {
  agentId: string;
  settings: BuildSettings;
  engine: Engine;
  images: Images;
  app: App;
  /** Absent for the admin. */
  tokenApp: TokenApp | undefined;
  files: FileStore;
  /** Aborts when the client leaves or the time is up. */
  signal: AbortSignal;
  /** Takes a program's output, in pieces of any size. */
  write(this: void, text: string): void;
}

/** An eighth of a function's weight, so that calls come first when the processors are busy. */
export const CPU_SHARES = 128;

/** A build joins none of the networks that functions are given. */
export const networkOf = ({ settings }: Job): string | undefined =>
  settings.network === 'none' ? 'none' : undefined;

/** Stops waiting for work that others may share, such as a pull, and so goes on. */
export function unlessAborted<Result>(signal: AbortSignal, work: Promise<Result>): Promise<Result> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    void work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}
