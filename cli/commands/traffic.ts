import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { type Canary, describeTallies, type Share } from '../../common';
import { Api, route } from '../api/client';
import { findFn } from '../api/lookup';
import type { Fn } from '../api/types';
import { CliError } from '../errors';
import { type OutputOptions, print, printJson, printTable, say } from '../output';
import { outputOption, wholeNumber } from './options';

interface Traffic {
  traffic: Share[];
  canary?: Canary;
}

export interface CanaryOptions {
  canary?: number;
  canaryInterval?: number;
  canaryCalls?: number;
}

const POLL_MS = 1000;

function addShare(text: string, earlier: Share[] = []): Share[] {
  const [, revision, weight] = /^(\d{1,9})=(\d{1,3})%?$/.exec(text) ?? [];
  if (!weight) throw new InvalidArgumentError('It must be REVISION=PERCENT, such as 2=25.');
  return [...earlier, { revision: Number(revision), weight: Number(weight) }];
}

function describeCanary(canary: Canary): string {
  const { state, revision, weight, reason, interval, min_calls } = canary;
  if (state !== 'running') return `The canary, revision ${revision}, was ${state}: ${reason}`;
  return `The canary, revision ${revision}, has ${weight}% of calls, for at least ${interval} s and ${min_calls} calls`;
}

/** Resolves with the traffic once no canary is running. */
async function follow(api: Api, path: string): Promise<Traffic> {
  for (let shown = ''; ; await sleep(POLL_MS)) {
    const result = await api.get<Traffic>(path);
    if (result.canary?.state !== 'running') return result;
    const line = describeCanary(result.canary);
    if (line !== shown) say((shown = line));
  }
}

function printTraffic(options: OutputOptions, result: Traffic): void {
  if (options.output === 'json') return printJson(result);
  const { traffic, canary } = result;
  printTable(options, traffic, {
    REVISION: ({ revision }) => revision,
    TRAFFIC: ({ weight }) => `${weight}%`,
  });
  if (canary) print(`\n${describeCanary(canary)}`);
  if (canary?.state === 'running') print(`In this step, ${describeTallies(canary)}`);
}

export function register(program: Command): void {
  program
    .command('traffic')
    .description('Split calls between revisions; with no weights, show the split and the canary')
    .arguments('<app> <function>')
    .argument('[revision=percent...]', 'such as 1=75 2=25', addShare)
    .option('--wait', 'wait for the canary to end, and fail unless it is promoted')
    .addOption(outputOption())
    .action(
      async (
        app: string,
        name: string,
        traffic: Share[] | undefined,
        options: OutputOptions & { wait?: boolean },
      ) => {
        if (traffic?.length && options.wait) throw new CliError('give weights or --wait, not both');
        const api = new Api();
        const { id, revision } = await findFn(api, app, name);
        const path = route`/v2/fns/${id}/traffic`;
        if (traffic?.length) return printTraffic(options, await api.put(path, { traffic }));
        if (!options.wait) return printTraffic(options, await api.get(path));
        const result = await follow(api, path);
        printTraffic(options, result);
        // One from before the current revision is an earlier release's.
        const { canary } = result;
        if (canary && canary.revision >= revision && canary.state !== 'promoted')
          throw new CliError(`revision ${canary.revision} was not promoted`);
      },
    );
}

// The part of `hotfn deploy` that concerns canaries.

function between(least: number, most: number): (text: string) => number {
  return (text) => {
    const number = wholeNumber(text.replace(/%$/, ''));
    if (number >= least && number <= most) return number;
    throw new InvalidArgumentError(`It must be from ${least} to ${most}.`);
  };
}

export function withCanaryOptions(deploy: Command): Command {
  const options = [
    new Option(
      '--canary <percent>',
      'give the new revision this share of calls, and more while it fails no more than the old',
    ).argParser(between(1, 99)),
    new Option(
      '--canary-interval <seconds>',
      'the shortest step (default: 60, or twice the timeout if that is more)',
    ).argParser(between(1, 86_400)),
    new Option(
      '--canary-calls <count>',
      'the fewest calls of the new revision in a step (default: 100)',
    ).argParser(between(10, 1_000_000)),
  ];
  for (const option of options) deploy.addOption(option);
  return deploy.hook('preAction', () => {
    const { canary, canaryInterval, canaryCalls } = deploy.opts<CanaryOptions>();
    if (!canary && (canaryInterval ?? canaryCalls))
      throw new CliError('--canary-interval and --canary-calls need --canary');
  });
}

/** The `canary` of a deploy's body. */
export function canaryOf(options: CanaryOptions): object | undefined {
  const { canary: weight, canaryInterval: interval, canaryCalls: min_calls } = options;
  return weight === undefined ? undefined : { weight, interval, min_calls };
}

export function reportCanary(
  app: string,
  fn: Fn & { canary?: Canary },
  options: CanaryOptions,
): void {
  if (!options.canary) return;
  if (fn.canary?.state !== 'running')
    return say(
      'No canary was started: that takes an earlier revision, and a change to what it runs.',
    );
  say(`${describeCanary(fn.canary)}. To follow it: hotfn traffic ${app} ${fn.name} --wait`);
}
