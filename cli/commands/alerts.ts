import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import type { AlertList, Webhook } from '../../common';
import { findCall } from '../api/calls';
import { Api, route } from '../api/client';
import { findApp } from '../api/lookup';
import type { CallRecord } from '../api/types';
import { CliError } from '../errors';
import { readStdin } from '../input';
import { type OutputOptions, print, printJson, printResult, printTable, say } from '../output';
import { outputOption } from './options';

const POLL_MS = 200;
const TEST_MS = 120_000;

async function alertsPath(api: Api, app: string): Promise<string> {
  return route`/v2/apps/${(await findApp(api, app)).id}/alerts`;
}

async function add(app: string, options: OutputOptions & { webhook: string }): Promise<void> {
  const api = new Api();
  const path = await alertsPath(api, app);
  const webhook = options.webhook === '-' ? String(await readStdin()).trim() : options.webhook;
  const added = await api.post<Webhook>(path, { webhook });
  printResult(options, added, `Added ${added.name}, which posts to ${added.host}`);
  say(`Try it with \`hotfn alert test ${app}\`.`);
}

async function list(app: string, options: OutputOptions): Promise<void> {
  const api = new Api();
  const alerts = await api.get<AlertList>(await alertsPath(api, app));
  if (options.output === 'json') return printJson(alerts.items);
  printTable(options, alerts.items, {
    NAME: ({ name }) => name,
    HOST: ({ host }) => host,
    CREATED: ({ created_at }) => created_at,
  });
  for (const { started_at, text } of alerts.incidents) say(`Since ${started_at}: ${text}`);
}

async function remove(app: string, wanted: string): Promise<void> {
  const api = new Api();
  const path = await alertsPath(api, app);
  const { items } = await api.get<AlertList>(path);
  const [found, ...others] = items.filter(({ name, host }) => name === wanted || host === wanted);
  if (!found) throw new CliError(`no such webhook. See \`hotfn alert list ${app}\`.`);
  if (others.length > 0) throw new CliError(`several webhooks post to ${wanted}; give a name`);
  await api.delete(path + route`/${found.name}`);
  print(`Deleted ${found.name}`);
}

async function outcomeOf(api: Api, callId: string, deadline: number): Promise<CallRecord> {
  for (; ; await sleep(POLL_MS)) {
    const call = await findCall(api, callId);
    if (!['pending', 'running'].includes(call.status) || Date.now() > deadline) return call;
  }
}

async function test(app: string): Promise<void> {
  const api = new Api();
  const path = `${await alertsPath(api, app)}/test`;
  const { items } = await api.post<{ items: { name: string; call_id: string }[] }>(path);
  if (items.length === 0)
    throw new CliError(`nothing takes the alerts of ${app}. See \`hotfn alert add --help\`.`);
  const deadline = Date.now() + TEST_MS;
  const failures: string[] = [];
  for (const { name, call_id } of items) {
    const { status, error } = await outcomeOf(api, call_id, deadline);
    if (status === 'success') print(`Delivered to ${name}`);
    else failures.push(`${name}: ${error ?? `it is still ${status}`} (call ${call_id})`);
  }
  if (failures.length > 0)
    throw new CliError(`the test was not delivered to ${failures.join('\n')}`);
}

export function register(program: Command): void {
  const alert = program
    .command('alert')
    .alias('alerts')
    .description("Add, list, test and delete the webhooks that get an app's alerts");

  alert
    .command('add')
    .description("Post the app's alerts to a webhook, such as one of Slack or Mattermost")
    .argument('<app>')
    .requiredOption('--webhook <url>', 'its URL, which is kept as a secret; - reads it from stdin')
    .addOption(outputOption())
    .action(add);

  alert
    .command('list')
    .alias('ls')
    .description('List the webhooks, and the incidents that have not ended')
    .argument('<app>')
    .addOption(outputOption())
    .action(list);

  alert
    .command('test')
    .description('Send a test message, and say whether it was delivered')
    .argument('<app>')
    .action(test);

  alert
    .command('delete')
    .alias('rm')
    .description('Delete a webhook')
    .argument('<app>')
    .argument('<webhook>', 'its name, or its host')
    .action(remove);
}
