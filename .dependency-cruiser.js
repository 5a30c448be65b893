/** Each folder of the agent, and the others that it may import besides `system`. `main` may import any. */
const AGENT_LAYERS = {
  system: [],
  offload: [],
  pool: [],
  drivers: ['pool'],
  database: ['offload'],
  leases: ['database'],
  catalog: ['database'],
  formats: ['offload', 'drivers'],
  telemetry: ['database', 'catalog', 'pool'],
  canaries: ['database', 'catalog', 'telemetry'],
  volumes: ['catalog', 'drivers'],
  containers: ['offload', 'catalog', 'drivers', 'formats', 'pool', 'telemetry', 'volumes'],
  supervisor: ['leases', 'catalog', 'pool', 'telemetry', 'volumes', 'containers'],
  releases: ['leases', 'catalog', 'telemetry', 'volumes', 'containers', 'supervisor'],
  calls: ['offload', 'database', 'catalog', 'formats', 'pool', 'telemetry', 'containers'],
  queue: ['offload', 'database', 'leases', 'catalog', 'formats', 'telemetry', 'volumes', 'calls'],
  history: ['database', 'catalog'],
  alerts: ['database', 'catalog', 'telemetry', 'queue'],
  previews: ['catalog', 'drivers', 'volumes'],
  ingress: ['offload', 'catalog', 'formats', 'calls', 'queue'],
  contracts: ['offload', 'catalog', 'containers', 'calls', 'ingress'],
  api: [
    'history',
    'alerts',
    'previews',
    'offload',
    'catalog',
    'drivers',
    'pool',
    'telemetry',
    'canaries',
    'volumes',
    'containers',
    'supervisor',
    'releases',
    'calls',
    'queue',
    'ingress',
    'contracts',
  ],
  kinds: [
    'offload',
    'catalog',
    'drivers',
    'formats',
    'pool',
    'telemetry',
    'containers',
    'queue',
    'ingress',
    'api',
  ],
  workflows: [
    'offload',
    'database',
    'leases',
    'catalog',
    'telemetry',
    'containers',
    'calls',
    'queue',
    'ingress',
    'api',
    'kinds',
  ],
  retention: ['database', 'telemetry', 'calls', 'queue', 'workflows'],
  proxy: ['formats', 'telemetry', 'ingress'],
};

/** Each top folder, and the only files of the others that it may import. */
const COMMON = ['common/index', 'common/schemas/index', 'common/workflows/index'];
const ENTRY_POINTS = {
  fdk: [],
  common: ['fdk/src/wire/index'],
  engine: ['common/index'],
  images: ['fdk/src/internal', 'common/index'],
  agent: [...COMMON, 'engine/index'],
  cli: [...COMMON, 'engine/index'],
  // It runs in a browser, and common/index needs Node.
  console: [
    'model/alerts',
    'model/history',
    'model/tokens',
    'model/status',
    'model/status-text',
    'model/traffic',
    'util/exact-json',
  ].map((file) => `common/${file}`),
};

const rule = (name, comment, from, to) => ({ name, comment, severity: 'error', from, to });

module.exports = {
  forbidden: [
    rule('no-circles', 'Imports never form a circle.', {}, { circular: true }),
    ...Object.entries(AGENT_LAYERS).map(([layer, allowed]) =>
      rule(
        `agent-${layer}`,
        `agent/${layer} may import only: ${allowed.join(', ') || 'itself'}.`,
        { path: `^agent/${layer}/` },
        { path: '^agent/[^/]+/', pathNot: `^agent/(${[layer, 'system', ...allowed].join('|')})/` },
      ),
    ),
    ...Object.entries(ENTRY_POINTS).map(([folder, allowed]) =>
      rule(
        `entry-points-of-${folder}`,
        `${folder} may import only: ${allowed.join(', ') || 'itself'}.`,
        { path: `^${folder}/`, pathNot: '^cli/servers\\.ts$' },
        {
          path: `^(${Object.keys(ENTRY_POINTS).join('|')})/`,
          pathNot: [`^${folder}/`, ...allowed.map((file) => `^${file}\\.ts$`)],
        },
      ),
    ),
    rule(
      'no-packages',
      'The FDK and the hosts have no dependencies.',
      { path: '^(fdk|images)/' },
      { path: '^node_modules/' },
    ),
    rule(
      'common-does-no-io',
      'common does no I/O.',
      { path: '^common/' },
      { path: '^(node:)?(fs|net|https?|child_process)\\b' },
    ),
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    exclude: '^fdk/dist',
    tsPreCompilationDeps: true,
  },
};
