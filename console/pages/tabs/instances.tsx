import { plural } from '../../../common/model/status-text';
import { Empty, Notice } from '../../components/notices';
import { Output } from '../../components/payload';
import { Age, Badge, Card } from '../../components/values';
import type { FunctionStatus, InstanceStatus } from '../../data/types';
import { Health, LastFailure } from './health';

/** A worker's instances, on all agents. */
export function Instances({ fn: { worker, health, preview } }: { fn: FunctionStatus }) {
  const { wanted = 0, instances = [] } = worker ?? {};
  const missing = wanted - instances.length;
  return (
    <>
      {wanted === 0 && instances.length === 0 && (
        <Empty title="It is scaled to zero">
          {preview ? (
            'A preview’s workers run only while the preview is in use.'
          ) : (
            <>
              <code>hotfn scale</code> starts it again.
            </>
          )}
        </Empty>
      )}
      {missing > 0 && <Notice title={`No agent has taken ${plural(missing, 'instance')} yet`} />}
      {health && <Health {...health} />}
      {instances.map((instance, at) => (
        <Instance key={at} number={at + 1} {...instance} />
      ))}
    </>
  );
}

function Instance(props: InstanceStatus & { number: number }) {
  const { number, state, revision, started_at, restarts, last_failure: last } = props;
  const summary = (
    <span class="summary">
      {started_at && (
        <span class="muted">
          revision {revision}, started <Age time={started_at} />
        </span>
      )}
      <span class="muted">{plural(restarts, 'restart')}</span>
      <Badge status={state === 'running' ? 'up' : state} />
    </span>
  );
  return (
    <Card title={`Instance ${number}`} aside={summary}>
      {last && <LastFailure {...last} />}
      {last && last.output.length > 0 && <Output text={last.output.join('\n')} />}
    </Card>
  );
}
