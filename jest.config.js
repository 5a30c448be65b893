const common = {
  testMatch: ['**/*.test.ts'],
  setupFilesAfterEnv: ['<rootDir>/test/support/after-each-file.js'],
  // The build too, where tests load it: jest cannot run its dynamic imports as they are.
  transform: {
    '\\.ts$|/dist/(agent|engine)/.*\\.js$': ['@swc/jest', { jsc: { target: 'es2022' } }],
  },
};

module.exports = {
  projects: [
    { ...common, displayName: 'unit', roots: ['<rootDir>/test/unit'] },
    {
      ...common,
      displayName: 'e2e',
      roots: ['<rootDir>/test/e2e'],
      globalSetup: '<rootDir>/test/support/build-images.js',
    },
  ],
  testSequencer: '<rootDir>/test/support/sequencer.js',
  testTimeout: 120_000,
  // End-to-end tests mostly wait for the engine.
  maxWorkers: 3,
};
