import { FramingError, type HeaderList, type ReplyHead } from '../../common';

/**
 * Reads a reply's head for the client; `failed` makes its body the account of a failure.
 * `declared` is the Content-Length of the answer to a HEAD.
 */
export type HeadReader = (
  status: number,
  headers: HeaderList,
  declared?: number,
) => ReplyHead | 'failed';

/** Only a web app may answer with a status over 599, and only a handshake with 101. */
export function readStatus(line: string, isPlainHttp: boolean, mayUpgrade: boolean): number {
  const status = Number(/^HTTP\/1\.[01] ([1-9]\d\d)(?: |$)/.exec(line)?.[1]);
  if (!status || (status === 101 && !mayUpgrade) || (status > 599 && !isPlainHttp)) {
    throw new FramingError('it does not start with an HTTP status line', line);
  }
  return status;
}
