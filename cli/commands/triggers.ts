import type { Command } from 'commander';
import { Api, route } from '../api/client';
import { findApp, findFn, findTrigger } from '../api/lookup';
import { endpointOf, type Fn, type Trigger } from '../api/types';
import { type OutputOptions, print, printResult, printTable } from '../output';
import { annotationOption, listPage, outputOption, type PageOptions, withPaging } from './options';
import { addObject, printInspection, type Verbs, withInspection } from './verbs';

interface TriggerOptions extends OutputOptions {
  type?: string;
  source?: string;
  host?: string;
  timezone?: string;
  annotation?: object;
}

const SOURCE = [
  '-s, --source <source>',
  'a path such as /users/:id, a cron expression, or a type of event',
] as const;

const SCHEDULE = /^((CRON_)?TZ=\S+\s+)?(@\w+|@every\s+\S+|[^/\s]\S*(\s+\S+){4,5})$/;

function withSettings(command: Command): Command {
  return command
    .option(
      '--host <domain>',
      'serve it on this domain, such as api.shop.example or *.shop.example',
    )
    .option('--timezone <zone>', 'the time zone of a cron expression, such as Europe/Paris')
    .addOption(annotationOption())
    .addOption(outputOption());
}

function bodyOf(
  type: string | undefined,
  { source, host, timezone, annotation }: TriggerOptions,
): object {
  // `fn` supplies a path's leading slash.
  const slash = type === 'http' && source !== undefined && !source.startsWith('/');
  return { source: slash ? `/${source}` : source, host, timezone, annotations: annotation };
}

export function register(verbs: Verbs): void {
  const one = (verb: Command) => addObject(verb, 'trigger').arguments('<app> <function> <trigger>');

  withSettings(one(verbs.create).requiredOption(...SOURCE))
    .description('Create a trigger')
    .option('-t, --type <type>', 'http, cron or event (default: cron if the source looks like it)')
    .action(async (app: string, fnName: string, name: string, options: TriggerOptions) => {
      const type = options.type ?? (SCHEDULE.test(options.source ?? '') ? 'cron' : 'http');
      const api = new Api();
      const { app_id, id: fn_id } = await findFn(api, app, fnName);
      const body = { app_id, fn_id, name, type, ...bodyOf(type, options) };
      const trigger = await api.post<Trigger>('/v2/triggers', body);
      const where = endpointOf(trigger) ?? trigger.source;
      printResult(options, trigger, `Created trigger ${name}: ${where}`);
    });

  withPaging(addObject(verbs.list, 'trigger').arguments('<app> [function]'))
    .description('List the triggers of an app or a function')
    .action(async (appName: string, fnName: string | undefined, options: PageOptions) => {
      const api = new Api();
      const app_id = (await findApp(api, appName)).id;
      const only = fnName === undefined ? undefined : await findFn(api, appName, fnName);
      const fns = only ? [only] : (await api.list<Fn>('/v2/fns', { app_id })).items;
      const names = new Map(fns.map(({ id, name }) => [id, name]));
      const query = { app_id, fn_id: only?.id };
      printTable(options, await listPage<Trigger>(api, '/v2/triggers', query, options), {
        FUNCTION: (trigger) => names.get(trigger.fn_id),
        NAME: (trigger) => trigger.name,
        ID: (trigger) => trigger.id,
        TYPE: (trigger) => trigger.type,
        SOURCE: (trigger) => trigger.source,
        ENDPOINT: endpointOf,
      });
    });

  withInspection(one(verbs.inspect))
    .description('Show a trigger')
    .option('--endpoint', 'print only its URL')
    .action(
      async (
        app: string,
        fn: string,
        name: string,
        property: string | undefined,
        options: { endpoint?: boolean },
      ) => {
        printInspection(await findTrigger(new Api(), app, fn, name), property, options.endpoint);
      },
    );

  withSettings(one(verbs.update).option(...SOURCE))
    .description('Change a trigger')
    .action(async (app: string, fn: string, name: string, options: TriggerOptions) => {
      const api = new Api();
      const { id, type } = await findTrigger(api, app, fn, name);
      const trigger = await api.put<Trigger>(route`/v2/triggers/${id}`, bodyOf(type, options));
      printResult(options, trigger, `Updated trigger ${name}`);
    });

  one(verbs.delete)
    .description('Delete a trigger')
    .action(async (app: string, fn: string, name: string) => {
      const api = new Api();
      const { id } = await findTrigger(api, app, fn, name);
      await api.delete(route`/v2/triggers/${id}`);
      print(`Deleted trigger ${name}`);
    });
}
