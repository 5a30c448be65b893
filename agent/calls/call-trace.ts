import type { CallRecord, HeaderList, HotfnError, TriggerType } from '../../common';
import type { Container } from '../containers/container';
import type { Slot } from '../pool/group';
import {
  type Attributes,
  type Span,
  tracedHeaders,
  type Tracer,
  withSpan,
} from '../telemetry/tracing';
import type { Call } from './call';

/** The values that OpenTelemetry's conventions give `faas.trigger`. */
const FAAS_TRIGGERS: Record<TriggerType, string> = {
  http: 'http',
  invoke: 'http',
  cron: 'timer',
  event: 'pubsub',
  chain: 'other',
  workflow: 'other',
};

/**
 * The spans of one attempt at a call. Under the call's own are `wait`, with `cold start` in it, and
 * `run`, which is the parent of whatever the function does.
 */
export class CallTrace {
  readonly #call: Call;
  readonly #span: Span;
  #wait: Span | undefined;
  #waitingSince = 0;
  #run: Span | undefined;

  constructor(tracer: Tracer, call: Call) {
    const { caller, target, request, record } = call;
    const parent = tracedHeaders(caller.headers, caller.parent?.traceHeaders, request.headers);
    const name = `${target.app.name}/${target.fn.name}`;
    this.#call = call;
    this.#span = tracer.start(name, record.async ? 'consumer' : 'server', parent);
    if (this.#span.isSampled) record.trace_id = this.#span.traceId;
    // The `default` format has its headers in the environment, so before it has a container.
    request.headers = withSpan(request.headers, this.#span);
  }

  /** For the calls that this one makes. */
  get headers(): HeaderList {
    return (this.#run ?? this.#span).headers;
  }

  /** No container was free. */
  waiting(): void {
    if (!this.#span.isSampled) return;
    this.#waitingSince = performance.now();
    this.#wait = this.#span.child('wait', this.#waitingSince);
  }

  /** The request is about to be sent, and is given the trace's context. */
  running({ cold, replica }: Slot<Container>): void {
    if (!this.#span.isSampled) return;
    // A start that an earlier call caused counts from when this one came.
    if (cold)
      this.#wait?.child('cold start', Math.max(replica.startBegan, this.#waitingSince)).end();
    this.#wait?.end();
    this.#wait = undefined;
    this.#run = this.#span.child('run');
    const { request } = this.#call;
    request.headers = withSpan(request.headers, this.#run);
  }

  /** Only the code is given, since the message has yet to be cleared of secrets. */
  ran(error?: HotfnError): void {
    this.#run?.end(error?.code);
  }

  /** The record has been concluded. */
  end(): void {
    if (!this.#span.isSampled) return;
    const { request, record, target } = this.#call;
    this.#wait?.end(record.error_code);
    this.#span.describe({
      ...callAttributes(target.app.name, record),
      'faas.coldstart': record.cold_start,
      'http.request.method': request.gateway ? request.method : undefined,
      'url.scheme': request.gateway ? /^https?(?=:)/.exec(request.url)?.[0] : undefined,
      'http.route': request.route,
      'http.response.status_code': record.status_code,
      'error.type': record.error_code,
      'hotfn.retry_count': record.async ? record.retry_count : undefined,
    });
    this.#span.end(record.error);
  }
}

export function callAttributes(appName: string, record: CallRecord): Attributes {
  return {
    'faas.invocation_id': record.id,
    'faas.name': `${appName}/${record.fn_name}`,
    'faas.trigger': FAAS_TRIGGERS[record.trigger_type],
    'faas.version': String(record.revision),
    'hotfn.trigger': record.trigger_type,
  };
}
