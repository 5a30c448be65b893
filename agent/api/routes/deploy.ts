import { z } from 'zod';
import { HotfnError, MB } from '../../../common';
import {
  appFields,
  appName,
  canarySchema,
  deploySchema,
  fnName,
  parse,
} from '../../../common/schemas';
import { deployApp, deployFn } from '../../catalog/rules/deploy';
import { endpoint } from '../endpoint';
import { refuseLockout } from '../guard';
import { presentApp, presentFn, presentTrigger } from '../present';
import { checkFields } from '../kinds';

export const deployEndpoints = [
  endpoint({
    method: 'put',
    path: '/v2/deploy/apps/{app}',
    summary: 'Make an app match its app.yaml',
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
    body: deploySchema.extend({ canary: canarySchema.optional() }),
    async handle(context) {
      const { view, driver, reconciler, params } = context;
      const { canary, ...body } = context.body;
      for (const { host } of body.triggers) refuseLockout(context, host);
      const { fn: name } = parse(z.object({ fn: fnName }), params);
      const app = view.appNamed(params.app);
      await checkFields(context.kinds, body);
      const { image } = body;
      const pin = image
        ? ((await driver.images.find(image)) ?? (await driver.images.pull(image)))
        : undefined;
      const before = view.triggers.within(view.fns.find(app.id, name)?.id ?? '');
      const { fn, triggers } = await reconciler.deploy((draft) =>
        deployFn(draft, view.app(app.id), name, body, pin, canary),
      );
      return {
        fn: presentFn(context, fn),
        triggers: triggers.map((one) => presentTrigger(context, one)),
        removed_triggers: before.filter(({ id }) => !view.triggers.get(id)).map(({ name }) => name),
      };
    },
  }),
  endpoint({
    method: 'post',
    path: '/v2/images/pull',
    summary:
      'Pull an image unless it was only built here and not pushed, and report progress as lines of JSON',
    body: deploySchema
      .pick({ image: true })
      .required()
      .extend({ pushed: z.boolean().default(false) }),
    async handle({ driver, body: { image, pushed }, res }) {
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
