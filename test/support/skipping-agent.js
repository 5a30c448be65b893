// Usage: skipping-agent.js MS start FLAG...
// An agent whose clock is MS ahead of the machine's. Each line on stdin is a further time to skip.
const { join } = require('node:path');
const { createInterface } = require('node:readline');
const { createClock } = require('@sinonjs/fake-timers');
const { DRIVERS } = require('../../dist/agent/drivers');
const { createAgent } = require('../../dist/agent/main/create-agent');
const { DataFolder } = require('../../dist/agent/main/data-folder');
const { resolveSettings } = require('../../dist/agent/main/settings');
const { openStore } = require('../../dist/agent/main/store');
const { createLog } = require('../../dist/agent/system/log');
const { processSignals } = require('../../dist/agent/system/shutdown');
const { createProgram } = require('../../dist/cli/program');

let skippedMs = Number(process.argv[2]);
const now = () => Date.now() + skippedMs;
const timers = createClock(now());
const clock = {
  now,
  after(ms, callback) {
    const timer = timers.setTimeout(callback, now() + ms - timers.now);
    return () => timers.clearTimeout(timer);
  },
};
// Between skips it keeps pace with the machine. A skip fires each timer that it passes once.
const catchUp = () => timers.jump(Math.max(0, now() - timers.now));
setInterval(catchUp, 5);
createInterface({ input: process.stdin }).on('line', (ms) => {
  skippedMs += Number(ms);
  catchUp();
  console.log(`skipped ${skippedMs} ms`);
});

async function serve(flags) {
  const folder = new DataFolder(flags.dataDir);
  const settings = resolveSettings({ secretsKey: folder.secretsKey(), ...flags });
  const url = settings.db ?? `sqlite://${join(folder.path, 'hotfn.db')}`;
  const store = await openStore(url, folder.agentId, clock);
  const Driver = await DRIVERS[settings.driver]();
  const own = { agentId: folder.agentId, socketRoot: join(folder.path, 'sockets') };
  const driver = new Driver({ ...settings, ...own, log: createLog(settings) });
  const { stopped } = await createAgent({ settings, clock, driver, store, ...processSignals() });
  await stopped;
  await Promise.all([driver.close(), store.close()]);
  process.exit();
}

const program = createProgram();
program.commands.find((command) => command.name() === 'start').action(serve);
program.parseAsync(process.argv.slice(3), { from: 'user' });
