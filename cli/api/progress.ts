import { createInterface } from 'node:readline';
import { stringifyExactly } from '../../common';
import { CliError } from '../errors';
import { type Api, ApiError, checkStatus, parseJson, readBody } from './client';

const NDJSON = 'application/x-ndjson';

interface Event<Result> {
  output?: string;
  result?: Result;
  error?: ConstructorParameters<typeof ApiError>[1];
}

/** Makes a request whose work may have output, and gives each line of that to `onLine` as it comes. */
export async function putWithProgress<Result>(
  api: Api,
  path: string,
  body: object,
  onLine: (line: string) => void,
): Promise<Result> {
  const headers = {
    ...api.credentials,
    'content-type': 'application/json',
    accept: `${NDJSON}, application/json`,
  };
  const response = await checkStatus(
    await api.send('PUT', api.url(path), headers, stringifyExactly(body)),
  );
  if (!response.headers['content-type']?.startsWith(NDJSON))
    return parseJson((await readBody(response)).toString()) as Result;
  let last: Event<Result> = {};
  try {
    for await (const line of createInterface({ input: response })) {
      last = parseJson(line) ?? {};
      if (last.output !== undefined) onLine(last.output);
    }
  } catch {
    // The last event, or its absence, says what happened.
  }
  if (last.error) throw new ApiError(502, last.error);
  if (last.result) return last.result;
  throw new CliError(
    'the connection to the agent closed. The agent finishes the deploy or undoes it whole; `hotfn list revisions` shows which',
  );
}
