import { isUtf8 } from 'node:buffer';
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { isId } from '../../common';
import {
  callIdOf,
  callLog,
  type CallOptions,
  causeOf,
  type Destination,
  destinationOf,
  findCall,
  sendCall,
  statusOf,
} from '../api/calls';
import { Api, ApiError, readBody, route } from '../api/client';
import { parseHttpUrl } from '../contexts/address';
import { findFnById, findFnByName, resolveFn } from '../api/lookup';
import { CliError, quoteLog } from '../errors';
import { readInput, readStdin } from '../input';
import { type OutputOptions, printJson, printResult, say } from '../output';
import { findFile } from '../project/locate';

export interface InvokeOptions extends CallOptions, OutputOptions {
  id?: string;
  name?: string;
  endpoint?: string;
  data?: string;
  dataFile?: string;
  dataStdin?: boolean;
  contentType?: string;
  displayCallId?: boolean;
}

const LOG_LINES = 40;

export async function invoke(
  first: string | undefined,
  second: string | undefined,
  options: InvokeOptions,
): Promise<void> {
  const api = new Api();
  const destination = await locate(api, first, second, options);
  const response = await sendCall(api, destination, {
    body: await readData(options),
    contentType: options.contentType ?? (await folderContentType()) ?? 'text/plain',
    async: options.async,
  });
  const status = statusOf(response);
  const callId = callIdOf(response);
  if (options.displayCallId && callId) say(`Call ID: ${callId}`);

  if (status === 202 && options.async && callId) {
    response.resume();
    return printResult(options, { call_id: callId }, callId);
  }
  if (status < 400 && options.output !== 'json') return copyToStdout(response);

  const body = await readBody(response);
  if (options.output === 'json') printJson(describe(response, body));
  if (status < 400) return;
  const cause = causeOf(body);
  if (cause === undefined && options.output !== 'json') await copyToStdout([body]);
  const { error = cause, log = [] } = callId ? await investigate(api, callId) : {};
  const lines = [`the call failed with status ${status}${error ? `: ${error}` : ''}`];
  if (callId) lines.push(`Call ID: ${callId}`);
  if (log.length > 0) lines.push('Its last output:', quoteLog(log.slice(-LOG_LINES)));
  if (destination.url.searchParams.get('integration') === 'raw' && status === 502) {
    const { origin, pathname } = destination.url;
    lines.push(
      `The handler got the data alone. To send it an HTTP event: curl ${origin}${pathname}`,
    );
  }
  throw new CliError(lines.join('\n'));
}

async function locate(
  api: Api,
  first: string | undefined,
  second: string | undefined,
  options: InvokeOptions,
): Promise<Destination> {
  const { id, name, endpoint, tag } = options;
  if (first !== undefined && (id ?? name ?? endpoint) !== undefined) {
    throw new CliError('name the function once: by arguments, --id, --name or --endpoint');
  }
  if (endpoint !== undefined) {
    const url = parseHttpUrl(endpoint, '--endpoint');
    if (tag !== undefined) url.searchParams.set('tag', tag);
    return { url, authorise: true };
  }
  try {
    if (id !== undefined) return destinationOf(api, await findFnById(api, id), options);
    if (name !== undefined) return destinationOf(api, await findFnByName(api, name), options);
    return destinationOf(api, await resolveFn(api, first, second), options);
  } catch (error) {
    if (!(error instanceof ApiError && [401, 403].includes(error.status))) throw error;
    // Someone who may call a function but not look it up can still name it in a route.
    const knownId = id ?? (second === undefined && isId(first ?? '') ? first : undefined);
    if (knownId) return { url: api.url(route`/invoke/${knownId}`, { tag }), authorise: true };
    if (first === undefined || second === undefined) throw error;
    const integration = options.async ? 'async' : 'raw';
    return { url: api.url(route`/f/${first}/${second}`, { integration, tag }), authorise: true };
  }
}

async function readData({ data, dataFile, dataStdin }: InvokeOptions): Promise<Buffer | string> {
  if (data !== undefined) return data.startsWith('@') ? readInput(data.slice(1)) : data;
  if (dataFile !== undefined) return readInput(dataFile);
  return dataStdin || !process.stdin.isTTY ? readStdin() : '';
}

async function folderContentType(): Promise<string | undefined> {
  if (!findFile('.', 'func')) return undefined;
  const { loadFunction } = await import('../project/func-file.js');
  try {
    return loadFunction('.').content_type;
  } catch {
    // A file that is being edited must not stop a call to what is already deployed.
    return undefined;
  }
}

async function copyToStdout(body: AsyncIterable<Buffer> | Buffer[]): Promise<void> {
  let last: number | undefined;
  try {
    for await (const chunk of body) {
      last = chunk.at(-1) ?? last;
      if (!process.stdout.write(chunk)) await once(process.stdout, 'drain');
    }
  } catch {
    throw new CliError('the answer was cut short. `hotfn calls` shows why.');
  }
  // A pipe gets the exact bytes; only a prompt needs a line of its own.
  if (process.stdout.isTTY && last !== undefined && last !== 0x0a) process.stdout.write('\n');
}

function describe(response: IncomingMessage, body: Buffer): object {
  return {
    ...(isUtf8(body) ? { body: body.toString() } : { body: body.toString('base64'), base64: true }),
    headers: response.headersDistinct,
    status_code: statusOf(response),
    call_id: callIdOf(response),
  };
}

/** Callers are not told what a function threw or printed, so this asks as its manager, if it may. */
async function investigate(api: Api, callId: string): Promise<{ error?: string; log?: string[] }> {
  try {
    const { error, function_id } = await findCall(api, callId);
    return { error, log: await callLog(api, function_id, callId) };
  } catch {
    return {};
  }
}
