import { describeGit } from '../../../common/model/history';
import type { Share } from '../../../common/model/traffic';
import { Payload } from '../../components/payload';
import { Card, Facts } from '../../components/values';
import type { Fn, Revision } from '../../data/types';
import { versionOf } from '../../logic/versions';

// The keys of func.yml, in the order in which they are shown.

/** These belong to a revision. The function has the newest revision's, which need not be serving. */
const REVISION_KEYS = [
  ...['image', 'runtime', 'format', 'integration', 'payload_format', 'handler', 'entrypoint'],
  ...['cmd', 'port', 'memory', 'cpus', 'timeout', 'idle_timeout', 'stream_timeout', 'stop_timeout'],
  ...['concurrency', 'healthcheck', 'release', 'volumes', 'writable', 'network', 'app_network'],
];
const FUNCTION_KEYS = [
  ...['description', 'process_of', 'instances', 'min_instances', 'max_instances', 'sticky', 'type'],
  ...['retries', 'on_success', 'on_failure', 'private', 'expose', 'service_account', 'rate_limit'],
  'cors',
];

type Fact = [string, string | undefined];

function factsOf(source: Fn | Revision, keys: string[]): Fact[] {
  return keys.map((key) => {
    const value = source[key];
    // Zero is the default of every other key.
    if (!value && !(key === 'instances' && value === 0)) return [key, undefined];
    const unit = key === 'memory' ? ' MB' : key.endsWith('timeout') ? ' s' : '';
    return [key, (typeof value === 'string' ? value : JSON.stringify(value)) + unit];
  });
}

interface Props {
  fn: Fn;
  revisions: Revision[];
  traffic: Share[];
}

/** What each serving revision runs, and then what holds for the function whichever serves. */
export function Settings({ fn, revisions, traffic }: Props) {
  const serving = revisions.flatMap((revision) => {
    const share = traffic.find((one) => one.revision === revision.number);
    const version = versionOf(revision, revisions, fn.version);
    return share ? { revision, version, weight: share.weight } : [];
  });
  const isShown = serving.some(({ version }) => version === fn.version);
  return (
    <div>
      {serving.map(({ revision, version, weight }) => (
        <Card
          key={revision.number}
          title={`Revision ${revision.number}`}
          aside={
            <span class="muted">{weight < 100 ? `serves ${weight}% of calls` : 'serving'}</span>
          }
        >
          <Facts
            layout="rows"
            facts={[
              ['version', version],
              ['commit', describeGit(revision.git) || undefined],
              ...factsOf(revision, REVISION_KEYS),
            ]}
          />
          {revision.workflow !== undefined && <Payload value={revision.workflow} />}
        </Card>
      ))}
      <Card title="Settings">
        <Facts
          layout="rows"
          facts={[
            ['last deployed version', isShown ? undefined : fn.version],
            ...factsOf(fn, FUNCTION_KEYS),
          ]}
        />
      </Card>
    </div>
  );
}
