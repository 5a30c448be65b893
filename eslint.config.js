const js = require('@eslint/js');
const globals = require('globals');
const typescript = require('typescript-eslint');

/** Each folder of the agent, and the others that it may import. Imports point one way. */
const LAYERS = {
  model: [],
  offload: ['model'],
  store: ['model', 'offload'],
  drivers: ['model'],
  formats: ['model', 'offload', 'drivers'],
  pool: ['model'],
  catalog: ['model', 'store'],
  calls: ['model', 'offload', 'store', 'drivers', 'formats', 'pool', 'catalog'],
  ingress: ['model', 'offload', 'formats', 'catalog', 'calls'],
  api: ['model', 'offload', 'store', 'drivers', 'pool', 'catalog', 'calls', 'ingress'],
  proxy: ['model', 'ingress'],
};

const forbid = (files, regex, message) => ({
  files,
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
});

const layerRules = Object.entries(LAYERS).map(([layer, allowed]) => {
  const others = Object.keys(LAYERS).filter((other) => other !== layer && !allowed.includes(other));
  return forbid(
    [`agent/${layer}/**`],
    `^(\\.\\./)+(${[...others, 'cli'].join('|')})(/|$)`,
    `agent/${layer} may import only: ${allowed.join(', ') || 'itself'}.`,
  );
});

module.exports = typescript.config(
  { ignores: ['**/dist', '.hotfn'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['{agent,cli,fdk,images}/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: './tsconfig.json', tsconfigRootDir: __dirname } },
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      // These two misread `#field ??= …` and methods that use no `this`.
      'no-unused-private-class-members': 'off',
      '@typescript-eslint/unbound-method': 'off',
      // Failures are passed on as they were caught.
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
  {
    files: ['test/**/*.ts'],
    extends: [typescript.configs.recommended],
    languageOptions: { globals: globals.jest },
    rules: {
      '@typescript-eslint/no-explicit-any': 'off',
      '@typescript-eslint/no-require-imports': 'off',
    },
  },
  { files: ['test/support/*.js'], languageOptions: { globals: globals.jest } },
  {
    files: ['**/*.js', '**/*.mjs'],
    rules: { 'no-unused-vars': ['error', { argsIgnorePattern: '^_' }] },
  },
  ...layerRules,
  forbid(['fdk/**'], '^(?!node:|\\.)|/(agent|cli)/', 'The FDK has no dependencies.'),
  forbid(
    ['cli/**'],
    '/agent/(store|catalog|pool|calls|formats|ingress|api)/',
    'The CLI talks to the agent over HTTP.',
  ),
);
