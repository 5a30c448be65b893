import { randomBytes } from 'node:crypto';
import type Dockerode from 'dockerode';
import pLimit from 'p-limit';
import { HotfnError } from '../../../../common';
import { type Engine, reasonOf, statusOf, isPodman } from '../../../../engine';
import { AGENT_LABEL } from '../containers/options';

const SHARED_NAME = 'hotfn-isolated';
/** Whether containers on one bridge can reach each other. */
const ICC = 'com.docker.network.bridge.enable_icc';

export interface Attachment {
  /** For `NetworkMode`. */
  mode: string | undefined;
  /** A network to join as well. */
  second?: string;
  release?: () => Promise<void>;
}

/** These name no network that a container can join beside another. */
const BUILT_IN = /^(none|isolated|bridge|host|container:.*)$/;

/**
 * Provides `network: isolated`, and apps' own networks. On Docker the first is one bridge whose
 * containers cannot reach each other. Podman has no such option, so there each sandbox gets a
 * network of its own. An engine has addresses for only about 30 networks, so an app's exists only
 * while a sandbox is on it.
 */
export class Networks {
  readonly #agentId: string;
  readonly #onLeftover: () => void;
  /** By name: how many sandboxes are on it. */
  readonly #users = new Map<string, number>();
  /** Networks are made and removed one at a time, so that neither overtakes the other. */
  readonly #inTurn = pLimit(1);
  #isYielding = false;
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

  /** With `isInternal`, the app's network has no way out. `network` is the one that it would have otherwise. */
  async attachToApp(
    { docker }: Engine,
    appId: string,
    network: string | undefined,
    isInternal: boolean,
  ): Promise<Attachment> {
    const Name = `hotfn-app-${appId}`;
    const release = this.own(docker, Name);
    try {
      await this.#inTurn(async () => {
        if ((await docker.listNetworks({ filters: { name: [Name] } })).length > 0) return;
        const Labels = { [AGENT_LABEL]: this.#agentId };
        await docker.createNetwork({ Name, CheckDuplicate: true, Internal: isInternal, Labels });
      });
    } catch (error) {
      await release();
      throw error;
    }
    return { mode: Name, second: BUILT_IN.test(network ?? 'none') ? undefined : network, release };
  }

  /** Keeps a network from being swept, and returns the way to leave it. The last to leave removes it. */
  own(docker: Dockerode, name: string): () => Promise<void> {
    this.#users.set(name, (this.#users.get(name) ?? 0) + 1);
    return () => {
      const others = (this.#users.get(name) ?? 1) - 1;
      if (others > 0) this.#users.set(name, others);
      else this.#users.delete(name);
      return this.#removeUnused(docker, name);
    };
  }

  disown(): void {
    this.#users.clear();
  }

  /** Removes no network from now on, because another agent may be about to use it. */
  yieldToSuccessor(): void {
    this.#isYielding = true;
  }

  async removeLeftovers({ docker }: Engine): Promise<void> {
    const filters = { label: [`${AGENT_LABEL}=${this.#agentId}`] };
    for (const { Name } of await docker.listNetworks({ filters }))
      await this.#removeUnused(docker, Name);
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

  #removeUnused(docker: Dockerode, name: string): Promise<void> {
    return this.#inTurn(async () => {
      try {
        if (!this.#users.has(name) && !this.#isYielding) await docker.getNetwork(name).remove();
      } catch (error) {
        if (statusOf(error) !== 404) this.#onLeftover();
      }
    });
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
