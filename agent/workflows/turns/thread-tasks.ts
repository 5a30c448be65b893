import {
  type CloudEvent,
  type DocumentProblem,
  type Workflow,
  WorkflowCheck,
} from '../../../common/workflows';
import { defineTask } from '../../offload/tasks';
import type { Audience } from '../store/run-rows';
import { audienceOf } from '../engine/event-filters';
import { selectorsIn } from '../engine/listen';
import { jq } from '../engine/scope';
import { takeSealedTurn } from './sealed-turn';

// All the work that may evaluate a user's expression. Only the threads of ./threads load this.

async function checkDocument(given: {
  json: string;
  secrets: string[];
}): Promise<DocumentProblem[]> {
  return new WorkflowCheck(JSON.parse(given.json), given.secrets).withExpressions(jq);
}

async function findAudiences(given: { body: Buffer; selectors: string[] }): Promise<Audience[]> {
  const event = JSON.parse(given.body.toString()) as CloudEvent;
  const audiences: Audience[] = [];
  for (const selector of given.selectors) {
    const audience = await audienceOf(selector, event);
    if (audience) audiences.push(audience);
  }
  return audiences;
}

function findSelectors({ json }: { json: string }): string[] {
  return selectorsIn(JSON.parse(json) as Workflow);
}

export const THREAD_TASKS = { takeSealedTurn, checkDocument, findAudiences, findSelectors };

for (const work of Object.values(THREAD_TASKS)) defineTask<never, unknown>(__filename, work);
