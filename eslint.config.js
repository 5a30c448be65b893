const js = require('@eslint/js');
const globals = require('globals');
const typescript = require('typescript-eslint');

// The directions of imports are checked by .dependency-cruiser.js.

const UNCLEAR_SYNTAX = Object.entries({
  '[accessibility="private"]:not([kind="constructor"])': 'Write a private member as #name.',
  TSParameterProperty: 'Declare the field, and assign it in the constructor.',
  SequenceExpression: 'Write separate statements.',
  'ReturnStatement > UnaryExpression[operator="void"]': 'Write the statement, and then return.',
  'VariableDeclarator[id.type="ArrayPattern"][init.type="ArrayExpression"]':
    'Declare each variable by itself.',
  'ObjectExpression > SpreadElement > ObjectExpression': 'List the fields without the spread.',
}).map(([selector, message]) => ({ selector, message }));

module.exports = typescript.config(
  { ignores: ['**/dist', '.hotfn'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['{agent,cli,common,console,engine,fdk,images}/**/*.{ts,tsx}'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: {
      parserOptions: {
        project: ['./tsconfig.json', './console/tsconfig.json'],
        tsconfigRootDir: __dirname,
      },
    },
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      'no-restricted-syntax': ['error', ...UNCLEAR_SYNTAX],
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
);
