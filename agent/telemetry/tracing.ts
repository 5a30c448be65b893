import { filterHeaders, findHeader, type HeaderList, HotfnError } from '../../common';

export type Attributes = Record<string, string | number | boolean | undefined>;
export type SpanKind = 'server' | 'producer' | 'consumer';

/** Times are those of `performance.now()`, and default to now. */
export interface Span {
  readonly traceId: string;
  /** Whether it will be exported. If not, it has only to hand its context on. */
  readonly isSampled: boolean;
  /** `traceparent`, and `tracestate` if there is one, for what continues from this span. */
  readonly headers: HeaderList;
  child(name: string, startTime?: number): Span;
  describe(attributes: Attributes): void;
  /** With an `error`, it has failed. */
  end(error?: string): void;
}

export interface Tracer {
  /** Continues the trace that `headers` name, or else begins one. */
  start(name: string, kind: SpanKind, headers: HeaderList, startTime?: number): Span;
  /** Exports what is left. Never rejects. */
  close(): Promise<void>;
}

export const PROTOCOLS = ['http/protobuf', 'http/json'] as const;
export type Protocol = (typeof PROTOCOLS)[number];

/** How the `OTEL_*` variables ask for spans to be sent; undefined if they do not. */
export function chooseProtocol(env: NodeJS.ProcessEnv): Protocol | undefined {
  const read = (name: string): string | undefined => env[name]?.trim().toLowerCase() || undefined;
  const exporters = read('OTEL_TRACES_EXPORTER')?.split(/\s*,\s*/);
  const endpoint =
    read('OTEL_EXPORTER_OTLP_TRACES_ENDPOINT') ?? read('OTEL_EXPORTER_OTLP_ENDPOINT');
  if (read('OTEL_SDK_DISABLED') === 'true' || exporters?.includes('none')) return undefined;
  if (!exporters && !endpoint) return undefined;
  if (exporters && !exporters.includes('otlp')) {
    throw new HotfnError('invalid', `OTEL_TRACES_EXPORTER is ${exporters.join()}, and not otlp`);
  }
  const asked =
    read('OTEL_EXPORTER_OTLP_TRACES_PROTOCOL') ??
    read('OTEL_EXPORTER_OTLP_PROTOCOL') ??
    PROTOCOLS[0];
  const protocol = PROTOCOLS.find((name) => name === asked);
  if (protocol) return protocol;
  throw new HotfnError(
    'invalid',
    `the OTLP protocol is ${asked}, and not ${PROTOCOLS.join(' or ')}`,
  );
}

/** The first of these that names a trace, or else none. */
export function tracedHeaders(...candidates: (HeaderList | undefined)[]): HeaderList {
  return candidates.find((list) => list && findHeader(list, 'traceparent') !== undefined) ?? [];
}

const isTraceHeader = (name: string): boolean => name === 'traceparent' || name === 'tracestate';

/** Those of `headers` that a later call needs, to go on with the same trace. */
export function traceContextOf(headers: HeaderList): HeaderList {
  return filterHeaders(headers, isTraceHeader);
}

/** `headers`, with the span as the parent of whoever reads them. */
export function withSpan(headers: HeaderList, span: Span): HeaderList {
  const hasContext =
    (findHeader(headers, 'traceparent') ?? findHeader(headers, 'tracestate')) !== undefined;
  const others = hasContext ? filterHeaders(headers, (name) => !isTraceHeader(name)) : headers;
  return [...others, ...span.headers];
}
