import { createInterface } from 'node:readline';
import { messageOf } from '../../common';
import { type Api, parseJson } from '../api/client';
import { buildFolder } from '../build/image/folder';
import { buildImage, type BuildOptions, pushImage } from '../build/image/image';
import { imageName } from '../build/image/name';
import type { Source } from '../build/source/source';
import { CliError } from '../errors';
import type { Step } from '../progress';

export interface Delivery extends BuildOptions {
  api: Api;
  /** The agent's driver, which decides whether it runs an image or a folder. */
  driver: string;
  registry?: string;
  push: boolean;
}

interface PullEvent {
  status?: string;
  id?: string;
  done?: boolean;
  error?: string;
}

/** Builds what the agent runs, puts it where the agent finds it, and gives its name. */
export async function deliver(source: Source, delivery: Delivery): Promise<string> {
  const { api, progress } = delivery;
  if (delivery.driver === 'process') return buildFolder(source, delivery);
  const image = imageName(source.fn, delivery.registry);
  await buildImage(source, image, delivery);
  if (delivery.push) {
    await pushImage(image, progress);
    await progress.step('Pulling it on the agent', (step) => pullOnAgent(api, image, step));
  }
  return image;
}

/** Pulls now, so that no call has to wait for it. */
async function pullOnAgent(api: Api, image: string, { log }: Step): Promise<void> {
  const response = await api.open('POST', api.url('/v2/images/pull'), { image, pushed: true });
  const shown = new Set<string>();
  let cause = 'the connection closed';
  try {
    for await (const line of createInterface({ input: response })) {
      const { status, id, done, error } = (parseJson(line) ?? {}) as PullEvent;
      if (done) return;
      cause = error ?? cause;
      const state = [id, status].filter(Boolean).join(': ');
      if (state && !shown.has(state)) log(state);
      shown.add(state);
    }
  } catch (error) {
    cause = messageOf(error);
  }
  throw new CliError(`the agent could not pull ${image}: ${cause}`);
}
