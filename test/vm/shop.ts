// The app `shop` on the machine, as its operator and its callers see it.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Machine, PATIENCE_MS } from './machine';

export const API_URL = 'https://api.shop.example/me';
export const NOTES_URL = 'https://notes.shop.example/';

/** Like `eventually`, but it leaves the slow machine time between its tries. */
export async function patiently<T>(check: () => Promise<T>): Promise<T> {
  for (const deadline = Date.now() + PATIENCE_MS / 2; ; await sleep(2000)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

export class Shop {
  readonly #machine: Machine;
  #token: string | undefined;

  constructor(machine: Machine) {
    this.#machine = machine;
  }

  async #adminToken(): Promise<string> {
    return (this.#token ??= await this.#machine.output('cat /etc/hotfn/token', { user: 'root' }));
  }

  async hotfn(command: string): Promise<string> {
    return this.#machine.output(`HOTFN_TOKEN=${await this.#adminToken()} hotfn ${command}`);
  }

  async curl(args: string): Promise<any> {
    return JSON.parse(await this.#machine.output(`curl -sS --fail-with-body ${args}`));
  }

  /** The CLI takes many seconds to start on this machine, so what is only read is asked of the API. */
  async api(path: string): Promise<any> {
    const header = `Authorization: Bearer ${await this.#adminToken()}`;
    return this.curl(`-H '${header}' 'http://127.0.0.1:8080${path}'`);
  }

  notes(): Promise<{ instance: string; note: string | null }> {
    return this.curl(NOTES_URL);
  }

  /** A property of the unit, as systemd has it. */
  unit(property: string): Promise<string> {
    return this.#machine.output(`systemctl show hotfn --value --property ${property}`);
  }

  /** Waits, without calling the server, until it and the worker each run once. Gives their containers' ids. */
  untilRunning(): Promise<{ notes: string; ticker: string }> {
    return patiently(async () => {
      const { functions } = await this.api('/v2/status');
      expect(functions).toMatchObject([
        { name: 'api' },
        { name: 'shop-notes', containers: 1 },
        { name: 'shop-ticker', worker: { instances: [{ state: 'running' }] } },
      ]);
      const containers = await this.curl(
        '--unix-socket /run/docker.sock localhost/containers/json',
      );
      const onlyContainerOf = ({ id }: { id: string }): string => {
        const own = containers.filter(({ Labels }: any) => Labels['hotfn.owner'] === id);
        expect(own).toHaveLength(1);
        return own[0].Id;
      };
      return { notes: onlyContainerOf(functions[1]), ticker: onlyContainerOf(functions[2]) };
    });
  }

  /** The numbers that the worker's latest run has printed, as far as the log has them. */
  async ticks(): Promise<number[]> {
    const { id } = (await this.api('/v2/status')).functions.at(-1);
    const log = JSON.stringify(await this.api(`/v2/fns/${id}/logs?tail=500`));
    const lines = [...log.matchAll(/tick (\S+) (\d+)/g)];
    const latest = lines.at(-1)?.[1];
    return lines.filter(([, instance]) => instance === latest).map(([, , count]) => Number(count));
  }

  /** Does `work` while both domains are called through Caddy, and expects every call to succeed. */
  async withNoFailedCall(work: () => Promise<unknown>): Promise<void> {
    const stop = `/tmp/load-${randomUUID()}`;
    const load = this.#machine.output(
      `python3 /usr/local/test/load.py ${stop} ${API_URL} ${NOTES_URL}`,
    );
    load.catch(() => {});
    try {
      await this.#machine.output(`until test -e ${stop}.started; do sleep 1; done`);
      await work();
      // By then the old agent has closed its idle connections, and Caddy has opened new ones.
      await sleep(10_000);
    } finally {
      await this.#machine.output(`touch ${stop}`);
    }
    const outcomes = JSON.parse(await load);
    expect(outcomes).toEqual({ ok: expect.any(Number) });
    expect(outcomes.ok).toBeGreaterThan(10);
  }
}
