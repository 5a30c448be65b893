import { Api } from '../api/client';
import type { ImageOptions } from '../build/image/image';
import { imageName, requireRegistry } from '../build/image/name';
import { planBuild } from '../build/plan';
import { canaryOf, type CanaryOptions, reportCanary } from '../commands/traffic';
import { checkChain, checkExpectations, deployApp } from './app';
import { askAgent } from './deliver';
import { dryRun } from './dry-run';
import { gitHeaders } from './git';
import { type Outcome, Rollout } from './rollout';
import { adviceOnHosts, describeOtherWay, describeTrigger } from './urls';
import { CliError } from '../errors';
import { type OutputOptions, print, printJson, say, warn } from '../output';
import { nextVersion } from '../project/bump';
import { fileError, functionsOf, needsBuild } from '../project/func-file';
import { withAppInHosts } from '../project/hosts';
import { findAppFile, loadFunctions, type Selection } from '../project/load';

export interface DeployOptions extends ImageOptions, OutputOptions, Selection, CanaryOptions {
  createApp?: boolean;
  local?: boolean;
  bump: boolean;
  changed?: boolean;
  dryRun?: boolean;
  registry?: string;
}

export async function deploy(dir: string, options: DeployOptions): Promise<void> {
  // Whatever can be found wrong in the files is found before anything is changed.
  const files = loadFunctions(dir, options, warn).map((fn) =>
    options.bump ? { ...fn, version: nextVersion(fn, 'patch') } : fn,
  );
  // A build step may be what writes the Dockerfile or the code.
  for (const fn of files) {
    if (fn.processes && canaryOf(options)) {
      throw fileError(fn, ['processes'], 'are released together, so they cannot have a canary');
    }
    if (fn.workflowFile) await fn.workflowFile.checkExpressions();
    else if (needsBuild(fn) && fn.build.length === 0) planBuild(fn);
  }
  const appFile = findAppFile(dir, options, warn);
  const appName = options.app ?? appFile?.name;
  if (!appName) throw new CliError('name the app, with --app or in an app.yaml');
  const fns = files.map((file) => withAppInHosts(file, appName));

  const api = new Api(process.env, undefined, await gitHeaders(dir));
  if (api.context) say(`Using the context ${api.context}, at ${api.base}`);
  const agent = await askAgent(api);
  const push = !options.local && agent.runs === 'images';
  const settings = { ...options, ...agent, push };
  if (options.dryRun) return dryRun(appName, appFile, fns, settings);

  for (const fn of push ? fns.filter(needsBuild) : []) {
    requireRegistry(
      imageName(fn, options.registry),
      ', or add --local if the agent uses this Docker engine',
    );
  }
  const app = await deployApp(api, appName, appFile, options.createApp);
  for (const fn of fns.flatMap(functionsOf)) await checkExpectations(api, app, fn);

  const outcomes: Outcome[] = [];
  try {
    for await (const outcome of new Rollout(app, settings).run(fns)) outcomes.push(outcome);
    for (const fn of fns.flatMap(functionsOf)) await checkChain(api, app, fn);
  } finally {
    // Last, so that the URLs are not lost among the steps of other functions.
    for (const outcome of outcomes) {
      if (options.output !== 'json') report(api, appName, outcome);
      if (!outcome.skipped) reportCanary(appName, outcome.fn, options);
    }
  }
  const isList = options.all || fns.some(({ processes }) => processes);
  if (options.output === 'json') printJson(isList ? outcomes : outcomes[0]);
}

function report(api: Api, app: string, outcome: Outcome): void {
  const { fn, triggers, removed_triggers, skipped } = outcome;
  print(`${skipped ? 'Unchanged' : 'Deployed'} ${app}/${fn.name}, revision ${fn.revision}`);
  for (const trigger of triggers) print(`  ${describeTrigger(trigger)}`);
  for (const name of removed_triggers)
    print(`  removed the trigger ${name}, which the file no longer has`);
  const other = describeOtherWay(outcome, { origin: api.base, app });
  if (other) say(`  ${other}`);
  const advice = adviceOnHosts(triggers, api.base);
  if (advice) say(`  ${advice}`);
  for (const name of outcome.removed_processes ?? [])
    print(`Deleted ${app}/${name}, which \`processes\` no longer has`);
}
