import { createInterface } from 'node:readline';
import { messageOf } from '../../common';
import { type Api, parseJson, route } from '../api/client';
import type { Fn, Trigger } from '../api/types';
import { buildFolder } from '../build/folder';
import { buildImage, type ImageOptions, pushImage } from '../build/image';
import { imageName } from '../build/image-name';
import { runBuildSteps } from '../build/steps';
import { canaryOf, type CanaryOptions } from '../commands/traffic';
import { CliError } from '../errors';
import { readDefinitions } from '../project/faaslang-service';
import { say } from '../output';
import type { FuncFile } from '../project/func-file';
import { agentFields } from '../project/func-schema';

export interface ReleaseOptions extends ImageOptions, CanaryOptions {
  api: Api;
  app: string;
  /** The agent's driver, which decides whether it runs an image or a folder. */
  driver: string;
  registry?: string;
  push: boolean;
}

export interface Release {
  fn: Fn;
  triggers: Trigger[];
  removed_triggers: string[];
}

/** Takes one function from its folder to the agent, which serves it only once it has started. */
export async function release(fn: FuncFile, options: ReleaseOptions): Promise<Release> {
  await runBuildSteps(fn);
  const definitions = fn.integration === 'faaslang' ? readDefinitions(fn.dir) : undefined;
  const image =
    options.driver === 'process' ? await buildFolder(fn) : await deliverImage(fn, options);
  const keys = Object.entries(fn).filter(([key]) => Object.hasOwn(agentFields.shape, key));
  const body = {
    ...Object.fromEntries(keys),
    image,
    definitions,
    triggers: fn.triggers,
    canary: canaryOf(options),
  };
  try {
    return await options.api.put(route`/v2/deploy/apps/${options.app}/fns/${fn.name}`, body);
  } catch (error) {
    throw new CliError(`${fn.name} was not deployed: ${messageOf(error)}`);
  }
}

async function deliverImage(fn: FuncFile, options: ReleaseOptions): Promise<string> {
  const image = imageName(fn, options.registry);
  await buildImage(fn, image, options);
  if (options.push) {
    await pushImage(image);
    await pullOnAgent(options.api, image);
  }
  return image;
}

interface PullEvent {
  status?: string;
  id?: string;
  done?: boolean;
  error?: string;
}

/** Pulls now, so that no call has to wait for it. */
async function pullOnAgent(api: Api, image: string): Promise<void> {
  const response = await api.open('POST', api.url('/v2/images/pull'), { image, pushed: true });
  const shown = new Set<string>();
  let cause = 'the connection closed';
  try {
    for await (const line of createInterface({ input: response })) {
      const { status, id, done, error } = (parseJson(line) ?? {}) as PullEvent;
      if (done) return;
      cause = error ?? cause;
      const step = [id, status].filter(Boolean).join(': ');
      if (step && !shown.has(step)) say(`agent: ${step}`);
      shown.add(step);
    }
  } catch (error) {
    cause = messageOf(error);
  }
  throw new CliError(`the agent could not pull ${image}: ${cause}`);
}
