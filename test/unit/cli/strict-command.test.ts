import type { Command } from 'commander';
import { createProgram } from '../../../cli/program';

/** The commands that have no subcommands, each with the words that name it. */
function leaves(command: Command, words: string[] = []): [string[], Command][] {
  if (command.commands.length === 0) return [[words, command]];
  return command.commands.flatMap((child) => leaves(child, [...words, child.name()]));
}

/** Parses a line and runs no action. Gives the arguments and options, or what was printed. */
function parse(line: string) {
  const program = createProgram();
  let [result, printed] = [undefined, ''];
  const write = (text: string) => void (printed += text);
  for (const [, command] of leaves(program)) {
    command.exitOverride().configureOutput({ writeOut: write, writeErr: write });
    command.action(() => void (result = { args: command.args, ...command.opts() }));
  }
  try {
    program.parse(line.split(' '), { from: 'user' });
  } catch (error) {
    if (!error.code?.startsWith('commander.')) throw error;
  }
  return result ?? printed;
}

test('no command takes an unknown flag for a name or a key', () => {
  let tried = 0;
  for (const [words, command] of leaves(createProgram())) {
    const names = command.registeredArguments.map((argument) => argument.name());
    const required = command.options.flatMap((one) => (one.mandatory ? [one.long, 'x'] : []));
    for (const [at, name] of names.entries()) {
      if (name === 'value') continue;
      for (const flag of ['--env-file', '--env-file=x', '-Z', '-1']) {
        const line = [...words, ...required, ...names.with(at, flag)].join(' ');
        expect([line, parse(line)]).toEqual([
          line,
          expect.stringContaining(`unknown option '${flag}'`),
        ]);
        tried++;
      }
    }
  }
  expect(tried).toBeGreaterThan(300);
});

test.each([
  'deploy --create-app --app --locl',
  'deploy --create-app --app --local',
  'init --name --forse',
  'token create shop --name --json',
  'create app shop --config --env-file=x',
  'update function shop cart -c --env-file=x',
  'update app shop --annotation --file=x',
  'invoke cart --tag --asink',
])('%s is an option without its argument', (line) => {
  expect(parse(line)).toMatch(/option '.*' argument missing/);
});

test.each([
  ['config app shop KEY --env-file', { args: ['shop', 'KEY', '--env-file'] }],
  ['config app shop KEY --help', { args: ['shop', 'KEY', '--help'] }],
  ['config app shop KEY --', { args: ['shop', 'KEY', '--'] }],
  ['config app shop KEY -- -x', { args: ['shop', 'KEY', '-x'] }],
  ['config function shop cart KEY -5', { args: ['shop', 'cart', 'KEY', '-5'] }],
  ['config function shop cart KEY -v', { args: ['shop', 'cart', 'KEY', '-v'] }],
  ['config app -- -shop -KEY -x', { args: ['-shop', '-KEY', '-x'] }],
  ['unset config app shop -- --env-file', { args: ['shop', '--env-file'] }],
  ['secret set shop KEY -----BEGIN', { args: ['shop', 'KEY', '-----BEGIN'] }],
  ['secret set shop KEY -5', { args: ['shop', 'KEY', '-5'] }],
  ['secret set shop KEY -- --file', { args: ['shop', 'KEY', '--file'] }],
  ['secret set shop KEY --file -', { args: ['shop', 'KEY'], file: '-' }],
  ['secret set --file=x shop KEY', { args: ['shop', 'KEY'], file: 'x' }],
  ['create app -- -1', { args: ['-1'] }],
  ['create app shop -c KEY=-x', { config: { KEY: '-x' } }],
  ['deploy --app=-shop', { app: '-shop' }],
  ['invoke cart -d -5', { args: ['cart'], data: '-5' }],
  ['invoke cart -d --tag --async', { data: '--tag', async: true }],
  ['list apps --cursor -abc', { cursor: '-abc' }],
])('%s is taken', (line, expected) => {
  expect(parse(line)).toMatchObject(expected);
});

test.each([
  ['config app shop --help', 'Usage:'],
  ['secret set shop KEY --help', 'Usage:'],
  ['secret set shop KEY --flie x', "unknown option '--flie'"],
  ['config app shop KEY --env-file x', "unknown option '--env-file'"],
  ['config app shop KEY x --force', "unknown option '--force'"],
])('%s prints %s', (line, printed) => {
  expect(parse(line)).toContain(printed);
});
