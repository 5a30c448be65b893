import { digestOfName, FN_VERSION, messageOf, VERSION } from '../../../common';
import { filtered } from '../access';
import { endpoint } from '../endpoint';

/** Where Docker's name for a processor is not Node's. */
const DOCKER_ARCHITECTURES: Partial<Record<string, string>> = {
  x64: 'amd64',
  ia32: '386',
  ppc64: 'ppc64le',
};

export const operationEndpoints = [
  endpoint({
    method: 'get',
    path: '/',
    summary: 'Answer as Fn does to a ping',
    access: 'anyone',
    handle: () => ({ hello: 'world', goto: '/openapi.json' }),
  }),
  endpoint({
    method: 'get',
    path: '/version',
    summary: 'Give the version of Fn’s API that is served, and hotfn’s own',
    access: 'anyone',
    handle: () => ({ version: FN_VERSION, hotfn: VERSION }),
  }),
  endpoint({
    method: 'get',
    path: '/healthz',
    summary: 'Answer 200 while the agent runs',
    access: 'anyone',
    handle: () => ({ status: 'ok' }),
  }),
  endpoint({
    method: 'get',
    path: '/readyz',
    summary: 'Answer 200 while the agent can take calls, and 503 when it drains or has no engine',
    access: 'anyone',
    async handle({ readiness, backlogs, placement, res }) {
      const message = await readiness.problem();
      if (message) res.status(503);
      // It can still run the other functions, so it stays ready. The names are for operators only.
      const { length } = backlogs.blocked;
      const warning =
        length > 0
          ? `cannot run the queued calls of ${length} function(s); \`hotfn doctor\` says why`
          : undefined;
      if (message) return { status: 'unavailable', message };
      const homeOf = placement.namesServedOnlyHere().map(digestOfName);
      return { status: 'ok', warning, home_of: homeOf.length > 0 ? homeOf : undefined };
    },
  }),
  endpoint({
    method: 'get',
    path: '/metrics',
    summary: 'Give metrics in Prometheus’s text format',
    async handle({ metrics, res }) {
      res.setHeader('Content-Type', metrics.contentType).end(await metrics.render());
    },
  }),
  endpoint({
    method: 'get',
    path: '/v2/system',
    summary: 'Describe the driver, its engine and the capacity',
    access: filtered('read'),
    handle: async ({ view, principal, driver, backlogs, builds, pool: { capacity } }) => ({
      version: VERSION,
      driver: driver.name,
      capabilities: driver.capabilities,
      platform: `linux/${DOCKER_ARCHITECTURES[process.arch] ?? process.arch}`,
      ...(await driver.describe().then(
        (engine) => ({ engine }),
        (error: unknown) => ({ engine_error: messageOf(error) }),
      )),
      remote_builds: !builds.obstacle,
      capacity_mb: capacity.totalMb,
      used_mb: capacity.usedMb,
      containers: capacity.containers,
      engine_warnings: driver.warnings,
      blocked_queues: backlogs.blocked.flatMap(({ fnId, reason }) => {
        const fn = view.fns.get(fnId);
        if (!fn || !principal.may('read', fn.app_id)) return [];
        return { app: view.app(fn.app_id).name, fn: fn.name, reason };
      }),
    }),
  }),
  endpoint({
    method: 'post',
    path: '/v2/system/check',
    summary: 'Make a round trip through a new container',
    async handle({ runtimes, driver }) {
      const began = Date.now();
      await runtimes.roundTrip();
      return { duration_ms: Date.now() - began, engine_warnings: driver.warnings };
    },
  }),
];
