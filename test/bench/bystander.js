// Calls a function in a thread of its own, which a large body in the benchmark's cannot hold up.
const { once } = require('node:events');
const { setTimeout: sleep } = require('node:timers/promises');
const { isMainThread, parentPort, Worker, workerData } = require('node:worker_threads');
const { timeCall } = require('./measure');

/** Adds to the sample that `work` gives the longest that a call to `url` took meanwhile. */
exports.withBystander = async (url, work) => {
  const worker = new Worker(__filename, { workerData: url });
  await once(worker, 'message');
  const sample = await work();
  // A queued call's work comes after its answer.
  await sleep(Math.min(3000, 2 * sample.ms));
  worker.postMessage('stop');
  const [longest] = await once(worker, 'message');
  return { ...sample, longest };
};

async function watch() {
  let [longest, isOver] = [0, false];
  parentPort.once('message', () => (isOver = true));
  await timeCall(workerData);
  parentPort.postMessage('ready');
  while (!isOver) {
    longest = Math.max(longest, (await timeCall(workerData)).ms);
    await sleep(5);
  }
  parentPort.postMessage(longest);
}

if (!isMainThread) void watch();
