import { Database } from './database';
import { EntityStore } from './entities';
import { EventStore } from './events';
import { LogStore } from './logs';
import { QueueStore } from './queue';
import { RecordStore } from './records';
import { RetentionStore } from './retention';
import { RunStore } from './runs';
import { StatisticsStore } from './statistics';
import { StepStore } from './steps';
import { TurnStore } from './turns';

export interface Store {
  /** Whether other agents may be using it too. */
  readonly shared: boolean;
  readonly entities: EntityStore;
  readonly records: RecordStore;
  readonly queue: QueueStore;
  readonly logs: LogStore;
  readonly statistics: StatisticsStore;
  readonly retention: RetentionStore;
  readonly runs: RunStore;
  readonly turns: TurnStore;
  readonly steps: StepStore;
  readonly events: EventStore;
  close(): Promise<void>;
}

export async function openStore(url: string, agentId: string): Promise<Store> {
  const database = await Database.open(url);
  return {
    shared: database.shared,
    entities: new EntityStore(database),
    records: new RecordStore(database),
    queue: new QueueStore(database, agentId),
    logs: new LogStore(database),
    statistics: new StatisticsStore(database),
    retention: new RetentionStore(database),
    runs: new RunStore(database),
    turns: new TurnStore(database),
    steps: new StepStore(database),
    events: new EventStore(database),
    close: () => database.close(),
  };
}
