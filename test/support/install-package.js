const { cpSync, existsSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { ROOT } = require('./build-images');

/** Copies a package, and those it needs, from this repository's node_modules. */
function installPackage(name, dir, parent = ROOT) {
  const nested = join(parent, 'node_modules', name);
  const [from, to] = [
    existsSync(nested) ? nested : join(ROOT, 'node_modules', name),
    join(dir, 'node_modules', name),
  ];
  if (parent === ROOT || from !== nested) {
    if (existsSync(to)) return;
    cpSync(from, to, { recursive: true });
  }
  const { dependencies = {} } = JSON.parse(readFileSync(join(from, 'package.json'), 'utf8'));
  for (const needed of Object.keys(dependencies)) installPackage(needed, dir, from);
}

module.exports = { installPackage };
