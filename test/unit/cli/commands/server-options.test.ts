import { Command } from 'commander';
import { addOptions, flag } from '../../../../cli/commands/server-options';

afterEach(() => delete process.env.HOTFN_RISKY);

test.each([
  ['true', [], true],
  ['1', [], true],
  ['false', [], false],
  ['0', [], false],
  ['', [], false],
  ['false', ['--risky'], true],
])('a switch whose variable is %j, with the flags %j, is %s', (value, flags, expected) => {
  process.env.HOTFN_RISKY = value;
  const action = jest.fn();
  const command = new Command().action(action);
  addOptions(command, [flag('--risky', '')]);
  command.parse(flags, { from: 'user' });
  expect(action.mock.calls[0][0]).toEqual({ risky: expected });
});
