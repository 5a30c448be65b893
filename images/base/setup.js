// Runs as root while an image is built, on a base that may have no shell. setup.py is its twin.
const fs = require('node:fs');
const { dirname, join } = require('node:path');

const BUNDLE = '/etc/ssl/certs/ca-certificates.crt';

function linkIfMissing(path, target) {
  if (fs.existsSync(path)) return;
  fs.mkdirSync(dirname(path), { recursive: true });
  fs.rmSync(path, { force: true });
  fs.symlinkSync(target, path);
}

/** Replaces the entry of id 1000 with what `make` returns for its name. */
function setEntry(file, make) {
  const lines = fs.readFileSync(file, 'utf8').split('\n').filter(Boolean);
  const old = lines.find((line) => line.split(':')[2] === '1000');
  const others = lines.filter((line) => line !== old);
  fs.writeFileSync(file, [...others, make(old?.split(':')[0] ?? 'fn'), ''].join('\n'));
}

// Node has its own, but the programs that a function runs look in these places.
linkIfMissing(BUNDLE, join(__dirname, 'ca-certificates.crt'));
linkIfMissing('/usr/lib/ssl/cert.pem', BUNDLE);

// The engine takes HOME from here. With ENV, later build steps would fill /tmp as root.
setEntry('/etc/passwd', (name) => `${name}:x:1000:1000::/tmp:/bin/sh`);
setEntry('/etc/group', (name) => `${name}:x:1000:`);
