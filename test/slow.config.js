// The tests that take too long for `make test`.
const { projects } = require('../jest.config');

module.exports = {
  ...projects.find(({ displayName }) => displayName === 'e2e'),
  displayName: 'slow',
  rootDir: '..',
  roots: [
    '<rootDir>/test/apps',
    '<rootDir>/test/console',
    '<rootDir>/test/soak',
    '<rootDir>/test/install',
    '<rootDir>/test/release',
    '<rootDir>/test/remote',
    '<rootDir>/test/frameworks',
    '<rootDir>/test/lambda',
    '<rootDir>/test/manual',
  ],
  testTimeout: 3_600_000,
  maxWorkers: 2,
};
