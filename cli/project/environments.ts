import { z } from 'zod';
import { isObject } from '../../common';
import { CliError } from '../errors';
import { isMergedKey, overlay } from './overlay';
import { readShaped, type Shape, suggest } from './shapes';
import type { KeyPath, YamlFile } from './yaml-file';

// `environments` in func.yml and app.yaml maps a name to the keys that differ. They are laid over the
// file's own before it is validated, so the result is checked as any file is.

type Keys = Record<string, unknown>;

export interface HasEnvironments {
  /** The names under the file's `environments`. */
  environments?: string[];
}

const SHARED_KEYS = ['schema_version', 'version'];

/** Reads a file with those of the `chosen` environments that it has, in that order. */
export function readInEnvironments<Schema extends z.ZodType<object>>(
  yaml: YamlFile,
  [shape, schema]: [Shape, Schema],
  warn: (line: string) => void,
  chosen: string[] = [],
): z.output<Schema> & HasEnvironments {
  const { environments: written } = Object(yaml.written) as Keys;
  const environments = isObject(written) ? Object.keys(written) : [];
  // Only the chosen ones are read, since this was once an unknown key that could hold anything.
  const shapes = environments.map((name): [string, Shape] => [
    name,
    chosen.includes(name) ? shape : 'data',
  ]);
  const section: Shape = chosen.length > 0 ? { keys: Object.fromEntries(shapes) } : 'data';
  const whole = {
    keys: { ...(shape as { keys: Record<string, Shape> }).keys, environments: section },
  };

  const applied = z.preprocess((read) => {
    const { environments: all = {}, ...own } = read as Keys;
    return chosen
      .filter((name) => environments.includes(name))
      .reduce(
        (keys, name) => apply(yaml, keys, (all as Record<string, Keys>)[name] ?? {}, name),
        own,
      );
  }, schema);
  const keys = readShaped<z.ZodType<z.output<Schema>>>(yaml, whole, applied, warn);
  return environments.length > 0 ? { ...keys, environments } : keys;
}

/** Refuses a name that none of the files has, which would otherwise deploy them as they are. */
export function requireEnvironment(
  name: string | undefined,
  files: (HasEnvironments | undefined)[],
): void {
  const known = [...new Set(files.flatMap((file) => file?.environments ?? []))];
  if (name === undefined || known.includes(name)) return;
  const hint = known.length > 0 ? suggest(name, known) || `. There is: ${known.join(', ')}` : '';
  throw new CliError(`no func.yml or app.yaml has "${name}" under \`environments\`${hint}`);
}

function apply(yaml: YamlFile, base: Keys, differing: Keys, name: string): Keys {
  const from = ['environments', name];
  const shared = SHARED_KEYS.find((key) => key in differing);
  if (shared)
    throw new CliError(
      yaml.describe(
        [...from, shared],
        'is the same in every environment, so it belongs at the top',
      ),
    );
  return lay(yaml, base, differing, [], from);
}

/** `at` is where the result's keys are, and `from` is where those of `differing` were written. */
function lay(yaml: YamlFile, base: Keys, differing: Keys, at: KeyPath, from: KeyPath): Keys {
  const { triggers, processes, ...plain } = differing;
  for (const [key, value] of Object.entries(plain)) {
    const paths = isMergedKey(key)
      ? Object.keys(value as Keys).map((inner) => [key, inner])
      : [[key]];
    for (const path of paths) yaml.noteOrigin([...at, ...path], [...from, ...path]);
  }
  const keys = overlay(base, plain);
  if (triggers)
    keys.triggers = layTriggers(
      yaml,
      base.triggers as Keys[] | undefined,
      triggers as Keys[],
      [...at, 'triggers'],
      [...from, 'triggers'],
    );
  for (const [key, own] of Object.entries((processes ?? {}) as Record<string, Keys>)) {
    const all = (keys.processes ?? {}) as Record<string, Keys>;
    const path = ['processes', key];
    if (!Object.hasOwn(all, key)) yaml.noteOrigin([...at, ...path], [...from, ...path]);
    // A process with no keys is read as empty text, which spreads to nothing.
    keys.processes = {
      ...all,
      [key]: lay(yaml, { ...all[key] }, { ...own }, [...at, ...path], [...from, ...path]),
    };
  }
  return keys;
}

/** A trigger is laid over the one that has its name. One with a new name is added. */
function layTriggers(
  yaml: YamlFile,
  base: Keys[] = [],
  differing: Keys[],
  at: KeyPath,
  from: KeyPath,
): Keys[] {
  const triggers = [...base];
  for (const [index, trigger] of differing.entries()) {
    let place = triggers.findIndex((one) => one?.name === trigger?.name);
    if (place < 0) {
      place = triggers.push({}) - 1;
      yaml.noteOrigin([...at, place], [...from, index]);
    }
    triggers[place] = lay(
      yaml,
      { ...triggers[place] },
      { ...trigger },
      [...at, place],
      [...from, index],
    );
  }
  return triggers;
}
