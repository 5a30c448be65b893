import { endpointOf, type Trigger } from '../api/types';

/** Where an HTTP trigger is served. Other kinds have no URL. */
export function triggerUrl(trigger: Trigger): string | undefined {
  return trigger.type === 'http' ? endpointOf(trigger) : undefined;
}

/** A trigger as `deploy` and `dev` list it. */
export function describeTrigger(trigger: Trigger): string {
  return `${trigger.type}  ${triggerUrl(trigger) ?? trigger.source}`;
}
