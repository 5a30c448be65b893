import type { RequestListener } from 'node:http';
import type { CallRecord, LogLine, RequestHead, Target } from '../../common';

/** What a program that runs the agent in its own process, as `hotfn dev` does, has of it. */
export interface Embedding {
  /** With Docker, folders under this one can be deployed as images. No flag can turn that on. */
  folderRoot: string;
  /** Has the agent drain and stop, in place of the process's first SIGTERM or SIGINT. */
  signal: AbortSignal;
  /** Sees each request before the agent does. */
  intercept(this: void, listener: RequestListener): RequestListener;
  onListening(this: void, address: string): void;
  /** Is told of each attempt at a call, and of each workflow's run, once its record is complete. */
  onCall(this: void, call: { record: CallRecord; request?: RequestHead }): void;
  onLine(this: void, target: Target, line: LogLine): void;
}
