import {
  AWS_ACCOUNT,
  awsRegion,
  findHeader,
  fromHeaderValue,
  type HeaderList,
  parseExactly,
  stringifyExactly,
  type Target,
} from '../../../common';
import type { CloudEvent } from '../../../common/workflows';
import { defineTask } from '../../offload/tasks';

interface Entry {
  id: string;
  type: string;
  source: string;
  time: string;
  region: string;
  resources: string[];
  detail: unknown;
}

function encode({ id, type, source, time, region, resources, detail }: Entry): Buffer {
  const event = {
    version: '0',
    id,
    'detail-type': type,
    source,
    account: AWS_ACCOUNT,
    // EventBridge gives whole seconds in UTC.
    time: new Date(time).toISOString().replace(/\.\d+Z$/, 'Z'),
    region,
    resources,
    detail,
  };
  return Buffer.from(stringifyExactly(event));
}

/** The event of a scheduled rule, from the headers of a cron trigger's call. */
export function scheduledEvent({ env }: Target, id: string, headers: HeaderList): Buffer {
  const region = awsRegion(env);
  const rule = fromHeaderValue(findHeader(headers, 'fn-cron-trigger') ?? '');
  return encode({
    id,
    type: 'Scheduled Event',
    source: 'aws.events',
    time: findHeader(headers, 'fn-cron-time') ?? '',
    region,
    resources: [`arn:aws:events:${region}:${AWS_ACCOUNT}:rule/${rule}`],
    detail: {},
  });
}

/** A CloudEvent as EventBridge would deliver it. */
export function busEvent({ env }: Target, cloudEvent: Buffer): Promise<Buffer> {
  return fromCloudEvent({ json: cloudEvent, region: awsRegion(env) }, cloudEvent.length);
}

const fromCloudEvent = defineTask(
  __filename,
  function fromCloudEvent({ json, region }: { json: Buffer; region: string }) {
    const { id, type, source, time, subject, data } = parseExactly(json.toString()) as CloudEvent;
    const resources = subject === undefined ? [] : [subject];
    return encode({ id, type, source, time, region, resources, detail: data ?? {} });
  },
);
