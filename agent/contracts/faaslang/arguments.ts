import { HotfnError, isObject, LIMITS, type Parameter, parseJson } from '../../../common';
import { formFields } from './form';
import { readMultipart } from './multipart';

/** What a client passed, by name. A Map, so that `__proto__` is a name like any other. */
export interface Arguments {
  values: Map<string, unknown>;
  /** Whether strings stand for values of the declared types. */
  convert: boolean;
}

export interface Input {
  method: string;
  contentType: string | undefined;
  /** Without its `?`. */
  query: string;
  body: Buffer;
  /** The request has `X-Convert-Strings`. */
  convert: boolean;
}

const FORM = 'application/x-www-form-urlencoded';
const MULTIPART = 'multipart/form-data';
const ACCEPTED = ['application/json', FORM, MULTIPART];

/** Takes the arguments from the query or the body, or throws what becomes a ClientError. */
export function readArguments(input: Input, params: Parameter[]): Arguments | Promise<Arguments> {
  const { contentType = '', query, body, convert } = input;
  const type = input.method === 'GET' ? FORM : contentType.split(';', 1)[0]?.trim().toLowerCase();
  if (!type) throw invalid('a POST must have a Content-Type');
  if (!ACCEPTED.includes(type)) throw invalid(`Content-Type must be one of ${ACCEPTED.join(', ')}`);
  if (body.length === 0) return fromForm(Buffer.from(query, 'latin1'));
  if (query !== '') throw invalid('send parameters in the query or in the body, not in both');
  if (type === FORM) return fromForm(body);
  if (type === MULTIPART) {
    return readMultipart(contentType, body, params).then((values) => ({ values, convert }));
  }

  const json = parseJson(body);
  if (Array.isArray(json)) {
    const given = params.slice(0, json.length);
    return { values: new Map(given.map(({ name }, index) => [name, json[index]])), convert };
  }
  if (!isObject(json)) throw invalid('a JSON body must be an object or an array');
  const values = new Map<string, unknown>();
  for (const name in json) {
    if (values.set(name, json[name]).size > LIMITS.faaslangParams) throw tooMany();
  }
  return { values, convert };
}

/** A name that repeats has an array of its strings. */
function fromForm(form: Buffer): Arguments {
  let count = 0;
  const values = new Map<string, string | string[]>();
  for (const [name, value] of formFields(form)) {
    if (++count > LIMITS.faaslangParams) throw tooMany();
    const earlier = values.get(name);
    if (Array.isArray(earlier)) earlier.push(value);
    else values.set(name, earlier === undefined ? value : [earlier, value]);
  }
  return { values, convert: true };
}

function tooMany(): HotfnError {
  return invalid(`a request may have at most ${LIMITS.faaslangParams} parameters`);
}

function invalid(message: string): HotfnError {
  return new HotfnError('invalid', message);
}
