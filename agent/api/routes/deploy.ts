import { z } from 'zod';
import { HotfnError, type ImagePin, LIMITS, MB } from '../../../common';
import {
  appFields,
  appName,
  canarySchema,
  deploySchema,
  fnName,
  parse,
  processKey,
} from '../../../common/schemas';
import { authoredBy } from '../../catalog/authors';
import type { Rule } from '../../catalog/catalog';
import { deployApp, type Deployed, type DeployFields, deployFn } from '../../catalog/rules/deploy';
import { deployProcesses, type Process, processesOf } from '../../catalog/rules/processes';
import { byAppName, filtered } from '../access';
import { type Context, endpoint } from '../endpoint';
import { refuseForeignImage, refuseLockout } from '../guard';
import { presentApp, presentFn, presentTrigger } from '../present';
import { checkFields } from '../kinds';
import { withProgress } from '../progress';

/** Checks what a rule cannot, and finds the image. */
async function prepare(context: Context, fields: DeployFields): Promise<ImagePin | undefined> {
  const { images } = context.driver;
  const { image, triggers } = fields;
  for (const { host } of triggers) refuseLockout(context, host);
  refuseForeignImage(context, image);
  await checkFields(context.kinds, fields);
  return image ? ((await images.find(image)) ?? (await images.pull(image))) : undefined;
}

async function release(context: Context, rule: Rule<Deployed[]>, onLine?: (line: string) => void) {
  const { catalog, view, releases, req } = context;
  const before = catalog.dryRun(rule).map(({ fn }) => view.triggers.within(fn.id));
  const isGone = (): boolean => req.socket.destroyed;
  const deployed = await releases.release(authoredBy(context.author, rule), {
    runsCommands: true,
    onLine,
    isGone,
  });
  return deployed.map(({ fn, triggers }, at) => ({
    fn: presentFn(context, fn),
    triggers: triggers.map((one) => presentTrigger(context, one)),
    removed_triggers: before[at]
      ?.filter(({ id }) => !view.triggers.get(id))
      .map(({ name }) => name),
  }));
}

export const deployEndpoints = [
  endpoint({
    method: 'put',
    path: '/v2/deploy/apps/{app}',
    summary: 'Make an app match its app.yaml',
    access: byAppName('deploy'),
    body: appFields.extend({ create: z.boolean().default(false) }),
    handle({ catalog, params, body: { create, ...fields } }) {
      const { app } = parse(z.object({ app: appName }), params);
      return catalog.change((draft) => presentApp(deployApp(draft, app, fields, create)));
    },
  }),
  endpoint({
    method: 'put',
    path: '/v2/deploy/apps/{app}/fns/{fn}',
    summary:
      'Make a function and its triggers match their func.yml, once a container of it has started',
    access: byAppName('deploy'),
    body: deploySchema.extend({ canary: canarySchema.optional() }),
    async handle(context) {
      const { view, params } = context;
      const { canary, ...fields } = context.body;
      const { fn: name } = parse(z.object({ fn: fnName }), params);
      const app = view.appNamed(params.app);
      const pin = await prepare(context, fields);
      const rule: Rule<Deployed[]> = (draft) => [
        deployFn(draft, view.app(app.id), name, fields, pin, canary),
      ];
      return withProgress(context, async (onLine) => (await release(context, rule, onLine))[0]);
    },
  }),
  endpoint({
    method: 'put',
    path: '/v2/deploy/apps/{app}/processes/{name}',
    summary:
      'Make the functions NAME-KEY match the `processes` of their func.yml, all of them or none',
    access: byAppName('deploy'),
    body: z.object({
      processes: z
        .record(processKey, deploySchema)
        .refine((all) => Object.keys(all).length > 0, 'must not be empty')
        .refine(
          (all) => Object.keys(all).length <= LIMITS.processes,
          `must have at most ${LIMITS.processes} keys`,
        ),
      canary: z.never('cannot be used with `processes`, which are released together').optional(),
    }),
    async handle(context) {
      const { view, params, body } = context;
      const app = view.appNamed(params.app);
      const wanted: Process[] = [];
      for (const [key, fields] of Object.entries(body.processes)) {
        const { name } = parse(z.object({ name: fnName }), { name: `${params.name}-${key}` });
        wanted.push({ name, fields, pin: await prepare(context, fields) });
      }
      const before = processesOf(view, app.id, params.name);
      const rule: Rule<Deployed[]> = (draft) =>
        deployProcesses(draft, view.app(app.id), params.name, wanted);
      return withProgress(context, async (onLine) => ({
        items: await release(context, rule, onLine),
        removed: before.filter(({ id }) => !view.fns.get(id)).map(({ name }) => name),
      }));
    },
  }),
  endpoint({
    method: 'post',
    path: '/v2/images/pull',
    summary:
      'Pull an image unless it was only built here and not pushed, and report progress as lines of JSON',
    access: filtered('deploy'),
    body: deploySchema
      .pick({ image: true })
      .required()
      .extend({ pushed: z.boolean().default(false) }),
    async handle(context) {
      const {
        driver,
        body: { image, pushed },
        res,
      } = context;
      refuseForeignImage(context, image);
      const send = (event: object): void => void res.write(`${JSON.stringify(event)}\n`);
      const local = await driver.images.find(image);
      res.type('application/x-ndjson');
      try {
        if (pushed || !local || local.digest) {
          await driver.images.pull(image, ({ status, id, progress }) => {
            if (res.writableLength < 1 * MB) send({ status, id, progress });
          });
        }
        send({ done: true });
      } catch (error) {
        send({ error: HotfnError.from(error).message });
      }
      res.end();
    },
  }),
];
