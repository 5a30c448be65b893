import { Age, Badge, Card } from '../../components/values';
import type { HealthStatus } from '../../data/types';
import { plainText } from '../../logic/plain-text';

const MEANINGS: Record<HealthStatus['state'], string> = {
  healthy: 'Its containers pass the check.',
  starting: 'A new container has yet to pass the check.',
  failing: 'A container fails the check, so it takes no calls and is replaced.',
  idle: 'No container is running, so nothing is checked.',
};

export function Health({ state, last_failure: last }: HealthStatus) {
  return (
    <Card title="Health check" aside={<Badge status={state} />}>
      <p>{MEANINGS[state]}</p>
      {last && <LastFailure {...last} />}
    </Card>
  );
}

export function LastFailure({ time, reason }: { time: string; reason: string }) {
  return (
    <p>
      <span class="muted">
        It last failed <Age time={time} />:
      </span>{' '}
      <span class="cause">{plainText(reason)}</span>
    </p>
  );
}
