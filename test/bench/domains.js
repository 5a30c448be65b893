// What a domain, its rules and a split add to a hot call.
const { compare, report } = require('./measure');

exports.domains = async ({ method, start }) => {
  const agent = await start();
  const hello = (keys) => agent.fn({ idle_timeout: 600, config: { PROBE: 'hello' }, ...keys });
  const onDomain = async (host, keys) => {
    const { id } = await hello(keys);
    const trigger = { name: 'domain', type: 'http', source: '/', host };
    await agent.api('POST', '/v2/triggers', { app_id: agent.appId(), fn_id: id, ...trigger });
    return { url: `${agent.url}/`, options: { header: ['Host', host] } };
  };
  const split = await hello();
  await agent.api('PUT', `/v2/fns/${split.id}`, { timeout: 29 });
  const traffic = [1, 2].map((revision) => ({ revision, weight: 50 }));
  await agent.api('PUT', `/v2/fns/${split.id}/traffic`, { traffic });

  const rules = { cors: { origins: ['*'] }, rate_limit: '1000000/second' };
  const sides = [
    { name: '/t', url: (await hello()).url },
    { name: 'a domain', ...(await onDomain('plain.example')) },
    { name: 'a domain, cors and rate_limit', ...(await onDomain('rules.example', rules)) },
    { name: '/t, split between two revisions', url: split.url },
  ];
  const results = await compare(sides, method, { connections: 1, warmUp: 2 });
  report('Domains and splits, 1 connection', results, undefined, false);
};
