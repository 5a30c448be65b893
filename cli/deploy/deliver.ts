import { createInterface } from 'node:readline';
import { messageOf } from '../../common';
import { type Api, parseJson } from '../api/client';
import { type Capabilities, capabilitiesOf, type System } from '../api/types';
import { buildFolder } from '../build/image/folder';
import type { BuildOptions } from '../build/image/builder';
import { buildImage } from '../build/image/image';
import { pushImage } from '../build/image/local-builder';
import { imageName } from '../build/image/name';
import type { Source } from '../build/source/source';
import { CliError } from '../errors';
import type { Step } from '../progress';

export interface Delivery extends BuildOptions {
  api: Api;
  /** The name of the agent's driver, and what that runs. */
  driver: string;
  runs: Capabilities['runs'];
  registry?: string;
  push: boolean;
  /** The app that the agent is to build for, in place of this machine's engine. */
  remoteApp?: string;
}

interface PullEvent {
  status?: string;
  id?: string;
  done?: boolean;
  error?: string;
}

/** What a delivery needs to know of the agent. */
export async function askAgent(api: Api) {
  const system = await api.get<System>('/v2/system');
  const { runs } = capabilitiesOf(system);
  return { api, runs, driver: system.driver, agentPlatform: system.platform };
}

/** Builds what the agent runs, puts it where the agent finds it, and gives its name. */
export async function deliver(source: Source, delivery: Delivery): Promise<string> {
  const { api, progress, remoteApp } = delivery;
  if (remoteApp !== undefined) {
    const { buildOnAgent } = await import('../build/remote/agent-builder.js');
    return buildOnAgent(source, remoteApp, delivery);
  }
  if (delivery.runs === 'folders') return buildFolder(source, delivery);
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
