import type { Logger } from 'winston';
import type { Catalog } from '../catalog/catalog';
import type { View } from '../catalog/view';
import type { Driver } from '../drivers/driver';
import type { Clock } from '../system/clock';
import type { Embedding } from './embedding';
import type { OwnProcess } from './own-process';
import type { Settings } from './settings';
import type { Store } from './store';

/** What an agent is given. Whoever gives it the driver and the store closes them once it has stopped. */
export interface Given {
  settings: Settings & { secretsKey: string };
  clock: Clock;
  driver: Driver;
  store: Store;
  embedding?: Embedding;
  ownProcess?: OwnProcess;
}

/** What every group of parts is made from. */
export interface Context extends Given {
  catalog: Catalog;
  view: View;
  log: Logger;
  /** Repeats a task until the agent drains. */
  every: (ms: number, what: string, task: () => Promise<void> | void) => void;
}
