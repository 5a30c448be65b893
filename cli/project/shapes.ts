import { closest, distance } from 'fastest-levenshtein';
import type { z } from 'zod';
import { causeOf, plainMessage } from '../../common/schemas';
import { CliError } from '../errors';
import type { KeyPath, YamlFile } from './yaml-file';

/**
 * What a key holds, which decides how its text is read: `memory: "256"` is a number and
 * `version: 1.0` is text. Whether the value is allowed is then for a schema to say.
 */
export type Shape =
  | 'text'
  | 'number'
  | 'flag'
  /** Any value, as YAML types it. */
  | 'data'
  /** Text, or a list of texts. */
  | 'texts'
  | { list: Shape }
  | { map: Shape }
  /** With `orText`, it may be written as one text in place of a map. */
  | { keys: Record<string, Shape>; orText?: true };

const MAX_PROBLEMS = 10;

/** Reads a file by its shape and validates it. An unknown key is a warning; the rest are errors. */
export function readShaped<Schema extends z.ZodType>(
  yaml: YamlFile,
  shape: Shape,
  schema: Schema,
  warn: (line: string) => void,
): z.output<Schema> {
  const problems = new Map<string, string>();
  const refuse = (path: KeyPath, message: string): undefined => {
    const key = path.map(String).join('\0');
    if (!problems.has(key)) problems.set(key, yaml.describe(path, message));
    return undefined;
  };

  function read(shape: Shape, typed: unknown, written: unknown, path: KeyPath): unknown {
    if (shape === 'data') return typed;
    if (typed === null) return undefined;
    if (shape === 'texts') {
      return read(Array.isArray(written) ? { list: 'text' } : 'text', typed, written, path);
    }
    if (typeof shape === 'string') {
      if (typeof written !== 'string') {
        return refuse(path, 'must be a single value; put text that holds [, { or ": " in quotes');
      }
      return readScalar(shape, written) ?? refuse(path, `${EXPECTED[shape]}, not "${written}"`);
    }

    // The trees differ in structure only under keys such as `007`, whose typed twin is not found.
    const twin = (key: string | number): unknown =>
      (typed as Record<string, unknown> | undefined)?.[key];
    if ('list' in shape) {
      if (!Array.isArray(written))
        return refuse(path, 'must be a list, with "- " before each item');
      return written.map((item, index) => read(shape.list, twin(index), item, [...path, index]));
    }
    if ('orText' in shape && typeof written === 'string') return written;
    if (typeof written !== 'object' || written === null || Array.isArray(written)) {
      return refuse(path, 'must be lines of "key: value", with a space after the colon');
    }
    const entries = Object.entries(written).flatMap(([key, value]) => {
      const at = [...path, key];
      if (/^\s|\s$/.test(key)) {
        refuse(at, 'has a space, perhaps a non-breaking one, as part of its name; retype the line');
      } else if ('map' in shape) {
        const item = read(shape.map, twin(key), value, at);
        return [[key, item === undefined ? '' : item]];
      } else if (Object.hasOwn(shape.keys, key)) {
        const item = read(shape.keys[key]!, twin(key), value, at);
        return item === undefined ? [] : [[key, item]];
      } else if (!key.startsWith('x-')) {
        warn(yaml.describe(at, `unknown key, ignored${suggest(key, Object.keys(shape.keys))}`));
      }
      return [];
    });
    return Object.fromEntries(entries);
  }

  const result = schema.safeParse(read(shape, yaml.typed, yaml.written, []) ?? {}, {
    error: messageFor,
  });
  for (const issue of result.error?.issues ?? []) {
    refuse(issue.path, causeOf(issue));
  }
  if (result.success && problems.size === 0) return result.data;
  throw new CliError([...problems.values()].slice(0, MAX_PROBLEMS).join('\n'));
}

const EXPECTED = {
  text: 'must be text',
  number: 'must be a number',
  flag: 'must be true or false',
};

function readScalar(shape: keyof typeof EXPECTED, written: string): unknown {
  if (shape === 'text') return written;
  const word = written.trim();
  if (shape === 'number') return /^[-+]?\d+(\.\d+)?$/.test(word) ? Number(word) : undefined;
  // `fn` reads YAML 1.1, which has all of these.
  if (/^(true|yes|on)$/i.test(word)) return true;
  return /^(false|no|off)$/i.test(word) ? false : undefined;
}

function messageFor(issue: z.core.$ZodRawIssue): string | undefined {
  const message = plainMessage(issue);
  if (issue.code !== 'invalid_value' || typeof issue.input !== 'string') return message;
  return message + suggest(issue.input, issue.values.map(String).filter(Boolean));
}

/** A sentence to append that names the likely word, if one is near enough. */
export function suggest(word: string, known: string[]): string {
  const plain = word.toLowerCase().replaceAll('-', '_');
  const likely = closest(plain, known);
  return distance(plain, likely) <= Math.max(2, word.length / 3) ? `. Did you mean ${likely}?` : '';
}
