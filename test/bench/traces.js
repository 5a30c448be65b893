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
  const settings = Object.entries({ off: {}, '1%': sampling('0.01'), all: sampling('1') });
  const results = settings.map(([name]) => ({ name, samples: [] }));
  // Two agents with the same settings can differ by a tenth for as long as they run, so each round has new ones.
  for (let round = 0; round < method.rounds; round++) {
    const agents = await Promise.all(settings.map(([, env]) => startAgentWith(env, ...network)));
    const sides = await Promise.all(
      agents.map((agent) => agent.fn({ concurrency: 64, config: { PROBE: 'hello' } })),
    );
    const measured = await compare(sides, { ...method, rounds: 3 }, { connections: 16, warmUp: 8 });
    measured.forEach(({ samples }, at) => results[at].samples.push(...samples));
    await Promise.all(agents.map((agent) => agent.stop()));
  }
  report('Tracing, 16 connections', results);
};
