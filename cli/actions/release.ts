import { createInterface } from 'node:readline';
import { messageOf } from '../../agent/model/errors';
import { type Api, parseJson, route } from '../api/client';
import type { Fn, Trigger } from '../api/types';
import { buildFolder } from '../build/folder';
import { buildImage, type ImageOptions, pushImage } from '../build/image';
import { imageName } from '../build/image-name';
import { runBuildSteps } from '../build/steps';
import { CliError } from '../errors';
import { readDefinitions } from '../faaslang/service';
import { say } from '../output';
import type { FuncFile } from '../project/func-file';
import { agentKeys } from '../project/func-keys';

export interface Target extends ImageOptions {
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
export async function release(fn: FuncFile, target: Target): Promise<Release> {
  await runBuildSteps(fn);
  const definitions = fn.integration === 'faaslang' ? readDefinitions(fn.dir) : undefined;
  const image =
    target.driver === 'process' ? await buildFolder(fn) : await deliverImage(fn, target);
  const keys = Object.entries(fn).filter(([key]) => Object.hasOwn(agentKeys.shape, key));
  const body = { ...Object.fromEntries(keys), image, definitions, triggers: fn.triggers };
  try {
    return await target.api.put(route`/v2/deploy/apps/${target.app}/fns/${fn.name}`, body);
  } catch (error) {
    throw new CliError(`${fn.name} was not deployed: ${messageOf(error)}`);
  }
}

async function deliverImage(fn: FuncFile, target: Target): Promise<string> {
  const image = imageName(fn, target.registry);
  await buildImage(fn, image, target);
  if (target.push) {
    await pushImage(image);
    await pullOnAgent(target.api, image);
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
  const response = await api.open('POST', api.url('/v2/images/pull'), { image });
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
