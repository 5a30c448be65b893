const { existsSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { Daemon, freePort, tempDir } = require('./processes');

/** Starts nginx with `site(address)` in its http block, and returns its URL. */
exports.startNginx = async (site) => {
  const [folder, address] = [tempDir(), `127.0.0.1:${await freePort()}`];
  const temp = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${folder};`,
  );
  const config = join(folder, 'nginx.conf');
  writeFileSync(
    config,
    `daemon off; master_process off; pid ${folder}/pid; error_log stderr; events {}
     http { access_log off; ${temp.join(' ')}\n${site(address)} }`,
  );
  const nginx = new Daemon(existsSync('/usr/sbin/nginx') ? '/usr/sbin/nginx' : 'nginx', [
    '-c',
    config,
  ]);
  while (!existsSync(join(folder, 'pid'))) {
    if (nginx.child.exitCode !== null) throw new Error(`nginx exited:\n${nginx.log}`);
    await sleep(20);
  }
  return `http://${address}`;
};
