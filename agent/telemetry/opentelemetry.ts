import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import * as api from '@opentelemetry/api';
import { parseTraceParent, setGlobalErrorHandler, TraceState } from '@opentelemetry/core';
import { OTLPTraceExporter as JsonExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { OTLPTraceExporter as ProtobufExporter } from '@opentelemetry/exporter-trace-otlp-proto';
import {
  defaultResource,
  detectResources,
  envDetector,
  hostDetector,
  resourceFromAttributes,
} from '@opentelemetry/resources';
import {
  BasicTracerProvider,
  BatchSpanProcessor,
  SamplingDecision,
  TraceIdRatioBasedSampler,
} from '@opentelemetry/sdk-trace-base';
import type { Logger } from 'winston';
import { filterHeaders, findHeader, type HeaderList, messageOf, VERSION } from '../../common';
import type { Attributes, Protocol, Span, SpanKind, Tracer } from './tracing';

const CLOSE_MS = 3000;
const WARNING_INTERVAL_MS = 60_000;
const MAX_CLOCK_DRIFT_MS = 5;

const KINDS: Record<SpanKind, api.SpanKind> = {
  server: api.SpanKind.SERVER,
  producer: api.SpanKind.PRODUCER,
  consumer: api.SpanKind.CONSUMER,
};

/** The SDK reads the endpoint, the sampler, the limits and the rest from `OTEL_*` itself. */
export function createTracer(service: string, protocol: Protocol, log: Logger): Tracer {
  reportProblems(log);
  const exporter = protocol === 'http/json' ? new JsonExporter() : new ProtobufExporter();
  const mayBeSampled = rootFilter(process.env);
  let nextTraceId = '';
  const provider = new BasicTracerProvider({
    resource: defaultResource()
      .merge(resourceFromAttributes({ 'service.name': service, 'service.version': VERSION }))
      .merge(detectResources({ detectors: [hostDetector, envDetector] })),
    idGenerator: { generateTraceId: () => nextTraceId, generateSpanId: () => randomHex(16) },
    spanProcessors: [new BatchSpanProcessor(exporter)],
  });
  const tracer = provider.getTracer('hotfn', VERSION);
  return {
    start(name, kind, headers, startTime) {
      const parent = contextOf(headers);
      nextTraceId = randomHex(32);
      if (parent === api.ROOT_CONTEXT && !mayBeSampled(nextTraceId))
        return new UnsampledRoot(nextTraceId);
      return new SdkSpan(
        tracer,
        name,
        { kind: KINDS[kind], startTime: epochTime(startTime) },
        parent,
      );
    },
    async close() {
      const exported = provider.shutdown().catch(api.diag.error);
      await Promise.race([exported, sleep(CLOSE_MS, undefined, { ref: false })]);
    },
  };
}

/** Foresees which new traces a ratio sampler will drop, so that those need no span of the SDK's. */
function rootFilter({
  OTEL_TRACES_SAMPLER: name,
  OTEL_TRACES_SAMPLER_ARG: argument,
}: NodeJS.ProcessEnv): (traceId: string) => boolean {
  const ratio = argument?.trim() ? Number(argument) : NaN;
  if (!/^(parentbased_)?traceidratio$/.test(name ?? '') || !(ratio >= 0)) return () => true;
  const sampler = new TraceIdRatioBasedSampler(ratio);
  return (traceId) =>
    sampler.shouldSample(api.ROOT_CONTEXT, traceId).decision !== SamplingDecision.NOT_RECORD;
}

class UnsampledRoot implements Span {
  readonly traceId: string;
  readonly isSampled = false;
  readonly headers: HeaderList;

  constructor(traceId: string) {
    this.traceId = traceId;
    this.headers = ['traceparent', `00-${traceId}-${randomHex(16)}-00`];
  }

  child(): Span {
    return this;
  }

  describe(): void {}

  end(): void {}
}

class SdkSpan implements Span {
  readonly traceId: string;
  readonly isSampled: boolean;
  readonly headers: HeaderList;
  readonly #tracer: api.Tracer;
  readonly #span: api.Span;

  constructor(tracer: api.Tracer, name: string, options: api.SpanOptions, parent: api.Context) {
    this.#tracer = tracer;
    this.#span = tracer.startSpan(name, options, parent);
    const { traceId, spanId, traceFlags, traceState } = this.#span.spanContext();
    this.traceId = traceId;
    this.isSampled = (traceFlags & api.TraceFlags.SAMPLED) !== 0;
    this.headers = ['traceparent', `00-${traceId}-${spanId}-${this.isSampled ? '01' : '00'}`];
    const state = traceState?.serialize();
    if (state) this.headers.push('tracestate', state);
  }

  child(name: string, startTime?: number): Span {
    const parent = api.trace.setSpan(api.ROOT_CONTEXT, this.#span);
    return new SdkSpan(this.#tracer, name, { startTime: epochTime(startTime) }, parent);
  }

  describe(attributes: Attributes): void {
    this.#span.setAttributes(attributes);
  }

  end(error?: string): void {
    if (!this.isSampled) return;
    if (error !== undefined)
      this.#span.setStatus({ code: api.SpanStatusCode.ERROR, message: error });
    this.#span.end(epochTime());
  }
}

function contextOf(headers: HeaderList): api.Context {
  const traceparent = findHeader(headers, 'traceparent');
  const parent = traceparent && parseTraceParent(traceparent);
  if (!parent) return api.ROOT_CONTEXT;
  // Several headers are one list.
  const states = filterHeaders(headers, (name) => name === 'tracestate');
  const state = states.filter((_, at) => at % 2 === 1).join();
  const traceState = state ? new TraceState(state) : undefined;
  return api.trace.setSpanContext(api.ROOT_CONTEXT, { ...parent, traceState, isRemote: true });
}

let digits = '';
let digitsUsed = 0;

/** Every call needs two ids, sampled or not, and the SDK makes them a byte at a time. */
function randomHex(length: number): string {
  if (digitsUsed + length > digits.length) {
    digits = randomBytes(2048).toString('hex');
    digitsUsed = 0;
  }
  digitsUsed += length;
  return digits.slice(digitsUsed - length, digitsUsed);
}

let timeOrigin = performance.timeOrigin;

/** The SDK's own clock starts each span on a whole millisecond, and many calls take less than one. */
function epochTime(time?: number): number {
  const now = performance.now();
  if (Math.abs(timeOrigin + now - Date.now()) > MAX_CLOCK_DRIFT_MS) timeOrigin = Date.now() - now;
  return timeOrigin + (time ?? now);
}

/** A collector that is down would otherwise fail in silence, or fill the log. */
function reportProblems(log: Logger): void {
  let warnedAt = -Infinity;
  const warn = (problem: unknown): void => {
    if (performance.now() - warnedAt < WARNING_INTERVAL_MS) return;
    warnedAt = performance.now();
    log.warn(`traces: ${messageOf(problem)}`);
  };
  const ignore = (): void => {};
  const logger = { error: warn, warn, info: ignore, debug: ignore, verbose: ignore };
  api.diag.setLogger(logger, api.DiagLogLevel.WARN);
  setGlobalErrorHandler(warn);
}
