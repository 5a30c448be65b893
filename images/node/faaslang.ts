import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { type Invocation, isObject, toHttpValue, VALUE_ERROR_HEADER } from '../../common';
import {
  describeThrown,
  emitAs,
  invokeAs,
  type Responder,
  settle,
  withWholeBody,
} from '../../fdk/src/internal';
import { namedError } from '../shared/named-error';
import { BadValue, replyWith } from './faaslang-reply';

type Endpoint = (...args: unknown[]) => unknown;
type Outcome = [value: unknown, headers?: unknown];

/** Serves the files under functions/. Each loads at its first call, so a broken one fails alone. */
export function serveService(): Responder {
  const { FN_APP_ID: app } = process.env;
  const requireFile = createRequire(resolve('functions'));
  const endpoints = new Map<string, Endpoint>();

  function load(pathname: string): Endpoint {
    try {
      const exported: unknown = requireFile(resolve(pathname));
      if (typeof exported !== 'function') throw new Error('it exports no function');
      endpoints.set(pathname, exported as Endpoint);
      return exported as Endpoint;
    } catch (thrown) {
      const reason = describeThrown(thrown).split('\n')[0] ?? '';
      throw namedError('FatalError', `${pathname} cannot be loaded: ${reason}`, thrown);
    }
  }

  return withWholeBody(async (call, body) => {
    const invocation = parse(body);
    if (!invocation || invocation.app !== app) {
      throw namedError('FatalError', 'a FaaSlang service is called through /s/ or an HTTP trigger');
    }
    const endpoint = endpoints.get(invocation.pathname) ?? load(invocation.pathname);
    const args = argumentsOf(invocation, call.token);
    const [value, headers] = await run(endpoint, args, invocation.async).catch((thrown) => {
      throw namedError('RuntimeError', describeThrown(thrown), thrown);
    });
    try {
      return replyWith(invocation.returns, value, headers);
    } catch (error) {
      if (!(error instanceof BadValue) || invocation.background) throw error;
      // A failure has no room for the value, which the caller is owed.
      const marks = ['Content-Type', 'application/json', VALUE_ERROR_HEADER, error.name];
      return { status: 502, headers: marks, body: JSON.stringify(error.detail) };
    }
  });
}

function parse(body: Buffer): Invocation | null {
  try {
    return JSON.parse(body.toString()) as Invocation | null;
  } catch {
    return null;
  }
}

function argumentsOf(invocation: Invocation, token: string | undefined): unknown[] {
  const { params, context } = invocation;
  for (const name of invocation.buffers) {
    params[name] = Buffer.from(params[name] as string, 'base64');
  }
  const args = invocation.signature.map(([name, type]) => {
    const value = params[name];
    return type === 'object.http' && isObject(value) ? (params[name] = toHttpValue(value)) : value;
  });
  if (context) {
    const fields = { ...context, params, ...(token === undefined ? {} : { token }) };
    // Not enumerable, so that a function can still return its context.
    const methods = { invoke: { value: invokeAs(token) }, emit: { value: emitAs(token) } };
    args.push(Object.defineProperties(fields, methods));
  }
  return args;
}

function run(endpoint: Endpoint, args: unknown[], async: boolean): Promise<Outcome> {
  return settle<Outcome>((done, fail) => {
    if (async) Promise.resolve(endpoint(...args)).then((value) => done([value]), fail);
    else {
      endpoint(...args, (error: unknown, value: unknown, headers: unknown) => {
        if (error === null || error === undefined) done([value, headers]);
        else if (error instanceof Error) fail(error);
        else
          fail(`the callback's first argument must be null or an Error: ${describeThrown(error)}`);
      });
    }
  });
}
