import type { Database } from '../../database/database';
import { EventStore } from './events';
import { RunStore } from './runs';
import { StepStore } from './steps';
import './tables';
import { TurnStore } from './turns';

export function workflowStores(database: Database) {
  return {
    runs: new RunStore(database),
    turns: new TurnStore(database),
    steps: new StepStore(database),
    events: new EventStore(database),
  };
}

export type WorkflowStores = ReturnType<typeof workflowStores>;
