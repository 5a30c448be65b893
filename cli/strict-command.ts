import { Command, type Option, type ParseOptionsResult } from 'commander';

/** An option with one of these placeholders takes a name or a key. */
const TAKES_NAME = /<(app|id|image|key=value|name|registry|tag|version)>/;
const HELP = ['-h', '--help'];

const isFlag = (word = ''): boolean => word.length > 1 && word.startsWith('-');

/**
 * Never takes a flag for a name or a key. Commander would take `-1` for any argument, and any word
 * for an option's. Only an argument called `value` may start with a dash; a name that does must
 * follow `--`, or be joined to its option with `=`.
 */
export class StrictCommand extends Command {
  override createCommand(name?: string): Command {
    return new StrictCommand(name);
  }

  override parseOptions(words: string[]): ParseOptionsResult {
    if (this.commands.length > 0) return super.parseOptions(words);
    const separator = this.#checkOptionsUpToSeparator(words);
    const { operands, unknown } = super.parseOptions(words);
    const valueAt = this.registeredArguments.findIndex((one) => one.name() === 'value');

    const literals = Math.max(0, words.length - separator - 1);
    const plain = unknown.length > 0 ? operands : operands.slice(0, operands.length - literals);
    const number = plain.find((word, at) => isFlag(word) && at !== valueAt);
    if (number !== undefined) return { operands: [], unknown: [number, ...unknown] };

    // What stands last, where the value belongs, is the value.
    const [last, ...more] = unknown.length > 0 ? unknown : words.slice(separator);
    if (last === undefined || more.length > 0 || operands.length !== valueAt)
      return { operands, unknown };
    // A command that needs no value is complete without it, so these keep their usual meaning.
    const isOptional = !this.registeredArguments[valueAt]!.required;
    if (isOptional && [...HELP, '--'].includes(last)) return { operands, unknown };
    return { operands: [...operands, last], unknown: [] };
  }

  /** Refuses a flag in place of an option's name. Returns the index of `--`, or else the length. */
  #checkOptionsUpToSeparator(words: string[]): number {
    for (let at = 0; at < words.length; at++) {
      if (words[at] === '--') return at;
      const option = this.options.find(({ short, long }) => [short, long].includes(words[at]));
      if (!option?.required) continue;
      const argument = words[++at];
      if (isFlag(argument) && TAKES_NAME.test(option.flags)) this.#refuse(option, argument!);
    }
    return words.length;
  }

  #refuse({ flags, long }: Option, word: string): never {
    const advice = `If '${word}' is meant as its argument, write ${long}=${word}`;
    this.error(`error: option '${flags}' argument missing. ${advice}`, {
      code: 'commander.optionMissingArgument',
    });
  }
}
