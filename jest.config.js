module.exports = {
  roots: ['<rootDir>/test/unit', '<rootDir>/test/e2e'],
  testMatch: ['**/*.test.ts'],
  transform: { '\\.ts$': ['@swc/jest', { jsc: { target: 'es2022' } }] },
  testTimeout: 90_000,
  // End-to-end tests mostly wait for the engine.
  maxWorkers: 3,
};
