import { type Command, literal, parseScript, type Word } from './shell';
import type { TypeScriptEntries } from './typescript-entries';

const MAX_NESTING = 8;
const PORT = /\$PORT\b|\$\{PORT\}/;

type Scripts = Partial<Record<string, string>>;

/**
 * Does what `npm start` would, without npm: a base image may have none, and it would stand between
 * SIGTERM and the server. The last command replaces the shell, and one plain command needs no shell.
 */
export function startCommand(scripts: Scripts, typescript: TypeScriptEntries): string[] {
  /** A script after its `pre` script. `isLast`: nothing is to run after it. */
  function expand(name: string, isLast: boolean, depth: number): string {
    const before = scripts[`pre${name}`] ? `(${expand(`pre${name}`, false, depth)}\n) && ` : '';
    const script = scripts[name] ?? '';
    const commands = parseScript(script);
    const lines = commands?.map((command, at) => {
      const line = rewrite(command, isLast && at === commands.length - 1, depth);
      return `${line} ${command.operator}`.trim();
    });
    const own = lines?.join(' ') ?? script;
    return before ? `${before}{ ${own}\n}` : own;
  }

  function rewrite({ assignments, words }: Command, isLast: boolean, depth: number): string {
    const sources = (list: Word[]): string[] => list.map(({ source }) => source);
    const other = scriptRunBy(words);
    if (other !== undefined && scripts[other] !== undefined && depth < MAX_NESTING) {
      const exports = sources(assignments).map((assignment) => `export ${assignment}; `);
      const body = exports.join('') + expand(other, isLast, depth + 1);
      return isLast ? `{ ${body}\n}` : `(${body}\n)`;
    }
    if (words[0]?.text === 'cross-env') {
      const [inner] = parseScript(sources([...assignments, ...words.slice(1)]).join(' ')) ?? [];
      if (inner) return rewrite(inner, isLast, depth);
    }
    const program = words[0]?.text === 'exec' ? words.slice(1) : words;
    const exec = isLast || program !== words ? ['exec'] : [];
    return [...sources(assignments), ...exec, ...sources(typescript.rewrite(program))].join(' ');
  }

  const script = expand('start', true, 0);
  const [only, ...others] = parseScript(script) ?? [];
  const [exec, ...texts] = only?.words.map(({ text }) => text) ?? [];
  const isPlain = others.length === 0 && only?.assignments.length === 0 && exec === 'exec';
  if (isPlain && texts.every((text) => text !== undefined)) return texts;
  return ['/bin/sh', '-c', script];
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
