// Just enough of the shell's grammar to find the commands in a script of package.json.

export interface Word {
  /** As it was written. */
  source: string;
  /** Without its quotes; absent if the shell would expand it. */
  text?: string;
}

/** A simple command, and the `&&`, `||` or `;` that follows it. */
export interface Command {
  /** The `NAME=value` words that precede it. */
  assignments: Word[];
  words: Word[];
  operator: string;
}

const TOKEN =
  /[ \t]*(?:(&&|\|\||;)|((?:\d?[<>]&|[^\s"'\\;&|()`]|\\.|'[^']*'|"(?:[^"\\`]|\\.)*")+))/gy;
const KEYWORD = /^(if|for|while|until|case|[{!]|#.*)$/;

/** Undefined for a script with more in it: a pipe, a loop, a subshell, a background job. */
export function parseScript(script: string): Command[] | undefined {
  const commands: Command[] = [];
  let command: Command = { assignments: [], words: [], operator: '' };
  let read = 0;
  for (const [whole, operator, source = ''] of script.trim().matchAll(TOKEN)) {
    read += whole.length;
    if (operator) {
      commands.push({ ...command, operator });
      command = { assignments: [], words: [], operator: '' };
    } else if (command.words.length > 0) command.words.push(parseWord(source));
    else if (KEYWORD.test(source)) return undefined;
    else if (/^[A-Za-z_]\w*=/.test(source)) command.assignments.push(parseWord(source));
    else command.words.push(parseWord(source));
  }
  if (command.words.length > 0) commands.push(command);
  return read === script.trim().length ? commands : undefined;
}

function parseWord(source: string): Word {
  if (/[$\\*?[~<>#]/.test(source.replace(/'[^']*'|"[^"$\\]*"/g, ''))) return { source };
  return { source, text: source.replace(/"([^"]*)"|'([^']*)'/g, '$1$2') };
}

/** A word that the shell takes as this text and nothing else. */
export function literal(text: string): Word {
  return {
    source: /^[\w./:@,+-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`,
    text,
  };
}
