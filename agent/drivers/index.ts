import type { Driver, DriverOptions } from './driver';

/** The choices of `--driver`. Each is loaded only when chosen, since the CLI reads this list too. */
export const DRIVERS = {
  docker: async () => (await import('./docker/driver.js')).DockerDriver,
  process: async () => (await import('./process/driver.js')).ProcessDriver,
} satisfies Record<string, () => Promise<new (options: DriverOptions) => Driver>>;
