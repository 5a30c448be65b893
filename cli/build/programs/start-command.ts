import { existsSync } from 'node:fs';
import { join, posix } from 'node:path';
import { FUNCTION_FOLDER } from '../../../engine';
import { CliError } from '../../errors';
import { packageFolderOf, readManifest } from '../../project/package-json';
import { type Command, literal, parseScript, type Word } from './shell';
import type { TypeScriptEntries } from '../typescript/entries';

const MAX_NESTING = 8;
const LOCAL_PROGRAMS = 'export PATH="$PWD/node_modules/.bin:$PATH"';
const PORT = /\$PORT\b|\$\{PORT\}/;

type Scripts = Partial<Record<string, string>>;

/** Where a command stands among the scripts that run it. */
interface Position {
  /** The working folder, relative to the function's. Undefined if only the shell can tell. */
  cwd: string | undefined;
  /** Whether nothing is to run after it. */
  isLast: boolean;
  depth: number;
}

/**
 * Does what `npm start` or `npm run NAME` would, without npm: a base image may have none, and it
 * would stand between SIGTERM and the server. The last command replaces the shell, and one plain
 * command needs no shell.
 */
export function scriptCommand(dir: string, words: Word[], typescript: TypeScriptEntries): string[] {
  const name = scriptRunBy(words) ?? 'start';
  if (name !== 'start' && readManifest(dir)?.scripts?.[name] === undefined) {
    throw new CliError(`${join(dir, 'package.json')} has no script named ${name}`);
  }
  const script = expandScript(dir, name, typescript);
  const [only, ...others] = parseScript(script) ?? [];
  const [exec, ...texts] = only?.words.map(({ text }) => text) ?? [];
  const isPlain = others.length === 0 && only?.assignments.length === 0 && exec === 'exec';
  if (isPlain && texts.every((text) => text !== undefined)) return texts;
  return ['/bin/sh', '-c', script];
}

/** A `release` as it runs without npm or a TypeScript runner. Undefined if it needs neither. */
export function releaseCommand(
  dir: string,
  release: string | string[],
  typescript: TypeScriptEntries,
): string | undefined {
  const line = typeof release === 'string' ? release : sources(release.map(literal)).join(' ');
  if (!/\b(npm|pnpm|yarn) |\.([cm]?ts|tsx)\b/.test(line)) return undefined;
  const name = 'hotfn:release';
  return `${LOCAL_PROGRAMS}; ${expandScript(dir, name, typescript, { [name]: line })}`;
}

/** A script of package.json, or one of `extra`, with the scripts that it runs written out. */
function expandScript(
  dir: string,
  script: string,
  typescript: TypeScriptEntries,
  extra: Scripts = {},
): string {
  function scriptsOf(folder: string): Scripts {
    const hasDefault = folder === '.' || existsSync(join(dir, folder, 'server.js'));
    const scripts = readManifest(join(dir, folder))?.scripts;
    return { ...(hasDefault && { start: 'node server.js' }), ...scripts };
  }

  /** A script after its `pre` script. */
  function expand(scripts: Scripts, name: string, position: Position): string {
    const before = scripts[`pre${name}`]
      ? `(${expand(scripts, `pre${name}`, { ...position, isLast: false })}\n) && `
      : '';
    const script = scripts[name] ?? '';
    const commands = parseScript(script);
    let { cwd } = position;
    const lines = commands?.map((command, at) => {
      const isLast = position.isLast && at === commands.length - 1;
      const line = rewrite(command, { ...position, cwd, isLast });
      cwd = folderAfter(command, cwd);
      return `${line} ${command.operator}`.trim();
    });
    const own = lines?.join(' ') ?? script;
    return before ? `${before}{ ${own}\n}` : own;
  }

  /** The script that a command such as `npm run NAME` would run, if it can be found. */
  function inline({ assignments, words }: Command, position: Position): string | undefined {
    const { cwd, isLast, depth } = position;
    const name = scriptRunBy(words);
    if (name === undefined || cwd === undefined || depth >= MAX_NESTING) return undefined;
    const folder = packageFolderOf(dir, cwd);
    const scripts = scriptsOf(folder);
    if (scripts[name] === undefined) return undefined;
    // npm runs a script in its package's folder, with that package's programs on the PATH.
    const body = [
      ...sources(assignments).map((assignment) => `export ${assignment}`),
      ...(folder === cwd ? [] : [`cd ${literal(posix.relative(`/${cwd}`, `/${folder}`)).source}`]),
      ...(folder === '.' ? [] : [LOCAL_PROGRAMS]),
      expand(scripts, name, { cwd: folder, isLast, depth: depth + 1 }),
    ].join('; ');
    return isLast ? `{ ${body}\n}` : `(${body}\n)`;
  }

  function rewrite(command: Command, position: Position): string {
    const inlined = inline(command, position);
    if (inlined !== undefined) return inlined;
    const { assignments, words } = command;
    if (words[0]?.text === 'cross-env') {
      const [inner] = parseScript(sources([...assignments, ...words.slice(1)]).join(' ')) ?? [];
      if (inner) return rewrite(inner, position);
    }
    const { cwd, isLast } = position;
    const program = words[0]?.text === 'exec' ? words.slice(1) : words;
    const exec = isLast || program !== words ? ['exec'] : [];
    const compiled = cwd === undefined ? program : typescript.rewrite(program, cwd);
    return [...sources(assignments), ...exec, ...sources(compiled)].join(' ');
  }

  return expand({ ...scriptsOf('.'), ...extra }, script, { cwd: '.', isLast: true, depth: 0 });
}

const sources = (words: Word[]): string[] => words.map(({ source }) => source);

/** The working folder after a command, which may be a `cd`. */
function folderAfter({ words }: Command, cwd: string | undefined): string | undefined {
  if (words[0]?.text !== 'cd') return cwd;
  const target = words.length === 2 ? words[1]?.text : undefined;
  if (cwd === undefined || target === undefined || target.startsWith('-')) return undefined;
  const folder = posix.relative(FUNCTION_FOLDER, posix.resolve(FUNCTION_FOLDER, cwd, target));
  return /^\.\.(\/|$)/.test(folder) ? undefined : folder || '.';
}

/** The script that `npm run NAME` or `npm start` names. */
export function scriptRunBy(words: Word[]): string | undefined {
  const line = words.map(({ source }) => source).join(' ');
  return /^(?:npm|pnpm|yarn) (?:run |run-script |(?=start$))([\w:.-]+)$/.exec(line)?.[1];
}

/** Has a shell put the port for `$PORT` in a command. All else in its words stays text. */
export function withPort(command: string[]): string[] {
  if (!command.some((word) => PORT.test(word)) || /(^|\/)(ba)?sh$/.test(command[0] ?? '')) {
    return command;
  }
  const quoted = command.map((word) =>
    word
      .split(PORT)
      .map((part) => literal(part).source)
      .join('"$PORT"'),
  );
  return ['/bin/sh', '-c', `exec ${quoted.join(' ')}`];
}
