// The tests that run in an emulated machine. They need no engine on this one.
const { projects } = require('../jest.config');

module.exports = {
  ...projects.find(({ displayName }) => displayName === 'unit'),
  displayName: 'vm',
  rootDir: '..',
  roots: ['<rootDir>/test/vm'],
  testTimeout: 1_800_000,
  maxWorkers: 1,
  verbose: true,
};
