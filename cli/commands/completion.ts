import { Argument, type Command } from 'commander';
import { Api } from '../api/client';
import { findApp } from '../api/lookup';
import type { Resource } from '../api/types';
import { chooseContext } from '../contexts/connection';
import { listContexts } from '../contexts/store';
import { printExactly } from '../output';

// The scripts ask the command itself, so they never fall behind it. With no answer they offer files.

const SCRIPTS = {
  bash: `_hotfn() {
  local word
  COMPREPLY=()
  while IFS= read -r word; do COMPREPLY+=("$word"); done \\
    < <("\${COMP_WORDS[0]}" __complete -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
}
complete -o default -F _hotfn hotfn`,
  zsh: `#compdef hotfn
_hotfn() {
  local -a found
  found=(\${(f)"$("\${words[1]}" __complete -- "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( \${#found} )); then compadd -a found; else _files; fi
}
if [[ \${funcstack[1]} == _hotfn ]]; then _hotfn "$@"; else compdef _hotfn hotfn; fi`,
};

const AGENT_WAIT_MS = 1000;
const MAX_NAMES = 500;
/** Bash puts a word on the command line as it is, so none may mean anything to a shell. */
const PLAIN_WORD = /^[\p{L}\p{Nd}_.@+-]+$/u;

export function register(program: Command): void {
  program
    .command('completion')
    .description('Print the script that completes commands in bash or zsh')
    .addArgument(new Argument('<shell>').choices(Object.keys(SCRIPTS)))
    .addHelpText(
      'after',
      '\nIn ~/.bashrc or ~/.zshrc:\n  eval "$(hotfn completion bash)"   # or zsh',
    )
    .action((shell: keyof typeof SCRIPTS) => printExactly(SCRIPTS[shell]));

  program
    .command('__complete', { hidden: true })
    .argument('[words...]')
    .action(async (words: string[]) => {
      for (const word of await complete(program, words)) printExactly(word);
    });
}

/** What the last of these words could become. */
export async function complete(program: Command, words: string[]): Promise<string[]> {
  const start = words.at(-1) ?? '';
  const found = await candidates(program, words.slice(0, -1), start).catch(() => []);
  return found.filter((word) => word.startsWith(start) && PLAIN_WORD.test(word));
}

async function candidates(program: Command, before: string[], start: string): Promise<string[]> {
  let command = program;
  const operands: string[] = [];
  // Bash splits `--app=demo` in three.
  const words = before.filter((word) => word !== '=');
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    const option = command.options.find(({ short, long }) => [short, long].includes(word));
    const inner = command.commands.find((one) => [one.name(), ...one.aliases()].includes(word));
    if (option?.required) {
      const value = words.shift();
      if (value === undefined) return option.argChoices ?? namesOf(option.name(), operands);
      if (option.name() === 'context') chooseContext(value);
    } else if (inner) command = inner;
    else if (!word.startsWith('-')) operands.push(word);
  }

  const help = command.createHelp();
  if (start.startsWith('-')) return help.visibleOptions(command).flatMap(({ long }) => long ?? []);
  if (command.commands.length > 0) return help.visibleCommands(command).map((one) => one.name());
  const argument = command.registeredArguments[operands.length];
  return argument ? (argument.argChoices ?? namesOf(argument.name(), operands)) : [];
}

/** The things that an argument or a flag of this name stands for. */
async function namesOf(kind: string, [app]: string[]): Promise<string[]> {
  if (kind === 'context') return listContexts().map(({ name }) => name);
  if (kind !== 'app' && kind !== 'function') return [];
  const api = new Api(process.env, AbortSignal.timeout(AGENT_WAIT_MS));
  const query = kind === 'app' ? {} : { app_id: (await findApp(api, app ?? '')).id };
  const { items } = await api.list<Resource>(
    kind === 'app' ? '/v2/apps' : '/v2/fns',
    query,
    MAX_NAMES,
  );
  return items.map(({ name }) => name);
}
