import { Database } from '../database/database';
import { EntityStore } from '../catalog/store';
import { EventStore } from '../workflows/store/events';
import { LogStore } from '../telemetry/store/logs';
import { QueueStore } from '../queue/store/queue';
import { RecordStore } from '../calls/store/records';
import { RetentionStore } from '../retention/store';
import { RunStore } from '../workflows/store/runs';
import { StatisticsStore } from '../telemetry/store/statistics';
import { StepStore } from '../workflows/store/steps';
import { TurnStore } from '../workflows/store/turns';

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
