// What `make test-engines` runs.
const { projects, ...settings } = require('../jest.config');

const e2e = {
  ...projects.find(({ displayName }) => displayName === 'e2e'),
  rootDir: `${__dirname}/..`,
};

module.exports = {
  ...settings,
  rootDir: '..',
  projects: [e2e, { ...e2e, displayName: 'engines', roots: ['<rootDir>/test/engines'] }],
};
