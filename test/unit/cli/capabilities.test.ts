import { capabilitiesOf, type System } from '../../../cli/api/types';

test.each([
  [{ driver: 'docker' }, { runs: 'images', isolates: true }],
  [{ driver: 'process' }, { runs: 'folders', isolates: false }],
  [
    { driver: 'another', capabilities: { runs: 'folders', isolates: true } },
    { runs: 'folders', isolates: true },
  ],
])('an agent that reports %j has the capabilities %j', (system, expected) => {
  expect(capabilitiesOf(system as System)).toEqual(expected);
});
