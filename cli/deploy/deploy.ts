import { Api } from '../api/client';
import type { ImageOptions } from '../build/image/builder';
import { hasRegistry, imageName } from '../build/image/name';
import { planBuild } from '../build/plan';
import { canaryOf, type CanaryOptions, reportCanary } from '../commands/traffic';
import { checkChain, checkExpectations, deployApp } from './app';
import { askAgent } from './deliver';
import { dryRun } from './dry-run';
import { gitHeaders } from './git';
import { openPreview, type PreviewOptions } from './preview';
import { type Outcome, Rollout } from './rollout';
import { adviceOnHosts, describeOtherWay, describeTrigger } from './urls';
import { CliError } from '../errors';
import { type OutputOptions, print, printJson, say, warn } from '../output';
import { nextVersion } from '../project/bump';
import { requireEnvironment } from '../project/environments';
import { fileError, type FuncFile, functionsOf, needsBuild } from '../project/func-file';
import { withAppInHosts } from '../project/hosts';
import { findAppFile, loadFunctions, type Selection } from '../project/load';

export interface DeployOptions
  extends ImageOptions, OutputOptions, Selection, CanaryOptions, PreviewOptions {
  local?: boolean;
  remote?: boolean;
  bump: boolean;
  changed?: boolean;
  registry?: string;
}

export async function deploy(dir: string, options: DeployOptions): Promise<void> {
  const isPreview = options.preview !== undefined;
  if (options.ttl && !isPreview) throw new CliError('--ttl applies only with --preview');
  // A branch is not a release, so it takes no version.
  const bump = options.bump && !isPreview;
  // Whatever can be found wrong in the files is found before anything is changed.
  const files = loadFunctions(dir, options, warn).map((fn) =>
    bump ? { ...fn, version: nextVersion(fn, 'patch') } : fn,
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
  requireEnvironment(options.env, [...files, appFile]);
  const ownName = options.app ?? appFile?.name;
  if (!ownName) throw new CliError('name the app, with --app or in an app.yaml');
  const ownFns = files.map((file) => withAppInHosts(file, ownName));

  const api = new Api(process.env, undefined, await gitHeaders(dir));
  if (api.context) say(`Using the context ${api.context}, at ${api.address}`);
  const agent = await askAgent(api);
  const mayPush = !options.local && agent.runs === 'images';
  const canPush = (fn: FuncFile): boolean => hasRegistry(imageName(fn, options.registry));
  const isRemote = options.remote ?? (mayPush && !files.filter(needsBuild).every(canPush));
  const { appName, fns } = isPreview
    ? await openPreview(api, ownName, ownFns, options)
    : { appName: ownName, fns: ownFns };
  const remoteApp = isRemote ? appName : undefined;
  const settings = { ...options, ...agent, push: mayPush && !isRemote, remoteApp, bump };
  if (options.dryRun)
    return dryRun(appName, appFile, fns, {
      ...settings,
      createApp: options.createApp ?? isPreview,
    });

  const app = await deployApp(api, appName, appFile, options.createApp && !isPreview);
  if (app.preview && !isPreview)
    warn(
      `${appName} is the preview of ${app.preview.branch}, and expires at ${app.preview.expires_at}`,
    );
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
  const advice = adviceOnHosts(triggers, api.address);
  if (advice) say(`  ${advice}`);
  for (const name of outcome.removed_processes ?? [])
    print(`Deleted ${app}/${name}, which \`processes\` no longer has`);
}
