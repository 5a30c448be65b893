import { randomBytes } from 'node:crypto';
import type Dockerode from 'dockerode';
import { HotfnError } from '../../../../common';
import { type Engine, reasonOf, statusOf, isPodman } from '../../../../engine';
import { AGENT_LABEL } from '../containers/options';

const SHARED_NAME = 'hotfn-isolated';
/** Whether containers on one bridge can reach each other. */
const ICC = 'com.docker.network.bridge.enable_icc';

export interface Attachment {
  /** For `NetworkMode`. */
  mode: string | undefined;
  release?: () => Promise<void>;
}

/**
 * Provides `network: isolated`. On Docker that is one bridge whose containers cannot reach each
 * other. Podman has no such option, so there each sandbox gets a network of its own.
 */
export class Networks {
  readonly #agentId: string;
  readonly #onLeftover: () => void;
  readonly #owned = new Set<string>();
  #shared: Promise<string> | undefined;

  constructor(agentId: string, onLeftover: () => void) {
    this.#agentId = agentId;
    this.#onLeftover = onLeftover;
  }

  async attach(engine: Engine, network: string | undefined): Promise<Attachment> {
    if (network !== 'isolated') return { mode: network };
    if (isPodman(engine)) return this.#createOwn(engine.docker);
    // Looked up each time, since `docker network prune` removes it while nothing runs.
    this.#shared ??= findOrCreateShared(engine.docker).finally(() => (this.#shared = undefined));
    return { mode: await this.#shared };
  }

  /** Keeps a sandbox's own network from being swept, and returns the way to remove it. */
  own(docker: Dockerode, name: string): () => Promise<void> {
    this.#owned.add(name);
    return () => this.#remove(docker, name);
  }

  disown(): void {
    this.#owned.clear();
  }

  async removeLeftovers(engine: Engine): Promise<void> {
    if (!isPodman(engine)) return;
    const filters = { label: [`${AGENT_LABEL}=${this.#agentId}`] };
    for (const { Name } of await engine.docker.listNetworks({ filters })) {
      if (!this.#owned.has(Name)) await this.#remove(engine.docker, Name);
    }
  }

  async #createOwn(docker: Dockerode): Promise<Attachment> {
    const name = `hotfn-${randomBytes(8).toString('hex')}`;
    const release = this.own(docker, name);
    // Only Podman's own API takes `strict`, which also shuts out the networks that are not isolated.
    const request = {
      path: '/libpod/networks/create',
      method: 'POST',
      options: { name, labels: { [AGENT_LABEL]: this.#agentId }, options: { isolate: 'strict' } },
      statusCodes: { 200: true },
    };
    // That API numbers its versions by Podman's releases, and refuses Docker's.
    const modem = Object.assign(Object.create(docker.modem) as Dockerode['modem'], {
      version: 'v4.0.0',
    });
    try {
      await new Promise((resolve, reject) => {
        modem.dial(request, (error, data) => (error ? reject(error) : resolve(data)));
      });
    } catch (error) {
      await release();
      throw error;
    }
    return { mode: name, release };
  }

  async #remove(docker: Dockerode, name: string): Promise<void> {
    try {
      await docker.getNetwork(name).remove();
    } catch (error) {
      if (statusOf(error) !== 404) this.#onLeftover();
    }
    this.#owned.delete(name);
  }
}

/** Gives the id. Old engines let two agents that race make two networks with one name. */
async function findOrCreateShared(docker: Dockerode): Promise<string> {
  const find = async (): Promise<Dockerode.NetworkInspectInfo | undefined> => {
    const listed = await docker.listNetworks({ filters: { name: [SHARED_NAME] } });
    return listed.find(({ Name }) => Name === SHARED_NAME);
  };
  let network = await find();
  if (!network) {
    const options = { Name: SHARED_NAME, CheckDuplicate: true, Options: { [ICC]: 'false' } };
    try {
      return (await docker.createNetwork(options)).id;
    } catch (error) {
      network = await find();
      const message = `cannot make the network ${SHARED_NAME}: ${reasonOf(error)}`;
      if (!network) throw new HotfnError('start_failed', message, { agentSpecific: true });
    }
  }
  if (network.Options?.[ICC] === 'false') return network.Id;
  const message = `the network ${SHARED_NAME} does not isolate its containers; remove it, and it is made anew`;
  throw new HotfnError('start_failed', message, { agentSpecific: true });
}
