// What tracing costs a hot call. The collector takes spans and drops them.
const { once } = require('node:events');
const { createServer } = require('node:http');
const { atEnd } = require('../support/processes');
const { compare, report } = require('./measure');
const { startAgentWith } = require('./servers');

exports.traces = async ({ method, network }) => {
  const collector = createServer((req, res) => req.resume().on('end', () => res.end()));
  await once(collector.listen(0, '127.0.0.1'), 'listening');
  atEnd(() => collector.close());
  const sampling = (ratio) => ({
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${collector.address().port}`,
    OTEL_TRACES_SAMPLER: 'parentbased_traceidratio',
    OTEL_TRACES_SAMPLER_ARG: ratio,
  });
  const sides = [];
  for (const [name, env] of Object.entries({
    off: {},
    '1%': sampling('0.01'),
    all: sampling('1'),
  })) {
    const agent = await startAgentWith(env, ...network);
    sides.push({ ...(await agent.fn({ concurrency: 64, config: { PROBE: 'hello' } })), name });
  }
  const results = await compare(
    sides,
    { ...method, rounds: 2 * method.rounds },
    { connections: 16 },
  );
  report('Tracing, 16 connections', results);
};
