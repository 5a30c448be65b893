import { IncidentStore } from '../alerts/store';
import { RecordStore } from '../calls/store/records';
import { TallyStore } from '../canaries/store';
import { EntityStore } from '../catalog/store';
import { Database } from '../database/database';
import { HistoryStore } from '../history/store';
import { Holds } from '../leases/holds';
import { QueueStore } from '../queue/store/queue';
import { RetentionStore } from '../retention/store';
import type { Clock } from '../system/clock';
import { LogStore } from '../telemetry/store/logs';
import { StatisticsStore } from '../telemetry/store/statistics';
import { saveProgressWithRuns } from '../workflows/store/run-messages';
import { workflowStores } from '../workflows/store/stores';

/** Opens and migrates the database, and gives each part of the agent its own view of it. */
export async function openStore(url: string, agentId: string, clock?: Clock) {
  const database = await Database.open(url, clock);
  return {
    agentId,
    entities: new EntityStore(database),
    records: new RecordStore(database),
    queue: new QueueStore(database, agentId, saveProgressWithRuns),
    holds: new Holds(database, agentId),
    logs: new LogStore(database),
    statistics: new StatisticsStore(database),
    tallies: new TallyStore(database),
    history: new HistoryStore(database),
    incidents: new IncidentStore(database),
    retention: new RetentionStore(database),
    ...workflowStores(database),
    close: () => database.close(),
  };
}

export type Store = Awaited<ReturnType<typeof openStore>>;
