const { projects } = require('../../jest.config');

module.exports = {
  ...projects.find(({ displayName }) => displayName === 'e2e'),
  displayName: 'soak',
  rootDir: '../..',
  roots: ['<rootDir>/test/soak'],
  testTimeout: 3_600_000,
  maxWorkers: 2,
};
