// Load, timing and reporting.
const { request } = require('node:http');
const { cpus } = require('node:os');
const { join } = require('node:path');
const { text: readText } = require('node:stream/consumers');
const { setTimeout: sleep } = require('node:timers/promises');
const { output } = require('../support/processes');
const { settlePeer, warnUnsettled } = require('./peer');
const { until } = require('./servers');

const BODY = '{"name":"a"}';

/** Runs wrk, which checks every reply. `body` may be a number of bytes, which must come back. */
async function load(
  url,
  { connections, seconds, body = BODY, status = 200, holds = 'Hello a', header = [] },
) {
  const flags = [
    '-t1',
    `-c${connections}`,
    `-d${seconds}s`,
    '--timeout=60s',
    '-s',
    join(__dirname, 'wrk.lua'),
  ];
  const printed = await output('wrk', [
    ...flags,
    url,
    '--',
    `${body}`,
    `${status}`,
    holds,
    ...header,
  ]);
  const { calls, micros, ...rest } = JSON.parse(printed.split('\n').at(-1));
  return { calls, rate: ((calls - rest.errors) * 1e6) / micros, ...rest };
}

/** One call on a connection of its own. */
function timeCall(url, { body = BODY, holds = 'Hello a', headers } = {}) {
  const began = performance.now();
  return new Promise((resolve) => {
    const finish = (isRight) => resolve({ ms: performance.now() - began, errors: isRight ? 0 : 1 });
    const options = {
      method: 'POST',
      agent: false,
      headers: { 'Content-Type': 'application/json', ...headers },
    };
    const onResponse = (res) =>
      readText(res).then(
        (text) => finish(res.statusCode < 300 && text.includes(holds)),
        () => finish(false),
      );
    request(url, options, onResponse)
      .on('error', () => finish(false))
      .end(body);
  });
}

/** Waits until the machine is idle: the last side's containers may still be starting or stopping. */
function quiet() {
  const idleMs = () => cpus().reduce((sum, { times }) => sum + times.idle, 0) / cpus().length;
  return until(async () => {
    const before = idleMs();
    await sleep(400);
    return idleMs() - before > 360;
  }, 'the machine to be idle');
}

/** Measures each side once a round, starting each round with another. */
async function interleave(sides, rounds, measure) {
  const samples = sides.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const offset of sides.keys()) {
      const at = (round + offset) % sides.length;
      await quiet();
      samples[at].push(await measure(sides[at]));
    }
  }
  return sides.map(({ name }, at) => ({ name, samples: samples[at] }));
}

/** Warms each side up, lets each peer settle, and then loads them in turn. */
async function compare(sides, { rounds, seconds }, options) {
  const loadFor = (seconds) => async (side) => {
    const before = side.cpuMicros?.();
    const sample = await load(side.url, { ...options, ...side.options, seconds });
    // Its last records are written after the load has ended.
    if (side.cpuMicros) await sleep(300);
    return { ...sample, cpu: (side.cpuMicros?.() - before) / sample.calls };
  };
  for (const side of sides.filter(({ peer }) => peer)) {
    const problem = await settlePeer((seconds) => loadFor(seconds)(side), side.peer.containers);
    if (problem) warnUnsettled(side.name, problem);
  }
  await interleave(sides, 1, loadFor(options.warmUp ?? 6));
  return interleave(sides, rounds, loadFor(seconds));
}

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[Math.floor((sorted.length - 1) / 2)] + sorted[Math.floor(sorted.length / 2)]) / 2;
}

const figure = (value) =>
  value.toLocaleString(
    'en',
    value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 },
  );
const LOAD_COLUMNS = {
  rate: 'calls/s',
  p50: 'p50 ms',
  p99: 'p99 ms',
  cpu: 'the agent’s µs a call',
};

/** Prints a table. With `ratios`, each row also says what the first row's medians are of its own. */
function report(title, results, columns = LOAD_COLUMNS, ratios = true) {
  const keys = Object.keys(columns);
  const middle = ({ samples }, key) => median(samples.map((sample) => sample[key]));
  const rows = results.map((result) => {
    const cells = keys.map((key) => {
      const values = result.samples.map((sample) => sample[key]);
      if (values.some(Number.isNaN)) return '';
      const spread =
        values.length > 1 ? ` (${figure(Math.min(...values))}–${figure(Math.max(...values))})` : '';
      const ratio =
        ratios && result !== results[0] && !Number.isNaN(middle(results[0], key))
          ? ` [${(middle(results[0], key) / middle(result, key)).toFixed(2)}×]`
          : '';
      return figure(median(values)) + spread + ratio;
    });
    return [
      result.name,
      ...cells,
      `${result.samples.reduce((sum, { errors = 0 }) => sum + errors, 0)}`,
    ];
  });
  const table = [['', ...Object.values(columns), 'errors'], ...rows];
  const widths = table[0].map((_, column) => Math.max(...table.map((row) => row[column].length)));
  console.log(
    `\n${title}${ratios && results.length > 1 ? `; in brackets, ${results[0].name} ÷ that row` : ''}`,
  );
  for (const row of table)
    console.log(`  ${row.map((cell, column) => cell.padEnd(widths[column])).join('  ')}`.trimEnd());
}

module.exports = { compare, interleave, load, median, report, timeCall };
