// Bundles console/ into dist/console, beside the licences of the libraries in it.
const { readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { buildSync } = require('esbuild');

const root = join(__dirname, '..');
const outdir = join(root, 'dist/console');

buildSync({
  absWorkingDir: join(root, 'console'),
  entryPoints: ['main.tsx', 'index.html', 'icon.svg'],
  loader: { '.html': 'copy', '.svg': 'copy' },
  bundle: true,
  minify: true,
  target: ['chrome111', 'firefox113', 'safari16.4'],
  outdir,
});
const licences = ['preact', 'uplot'].map(
  (name) => `${name}\n\n${readFileSync(join(root, 'node_modules', name, 'LICENSE'), 'utf8')}`,
);
writeFileSync(join(outdir, 'licences.txt'), licences.join('\n\n'));
