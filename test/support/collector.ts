import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { eventually } from './http';
import { atEnd } from './processes';

const plain = (attributes) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

/** Receives OTLP over HTTP. It reads JSON, and keeps any other body as it came. */
export async function startCollector() {
  const spans: any[] = [];
  const bodies: Buffer[] = [];
  const server = createServer(async (req, res) => {
    const body = await buffer(req);
    if (req.headers['content-type'] !== 'application/json') bodies.push(body);
    else {
      for (const { resource, scopeSpans } of JSON.parse(body.toString()).resourceSpans) {
        const service = plain(resource.attributes)['service.name'];
        for (const span of scopeSpans.flatMap((scope) => scope.spans))
          spans.push({ ...span, service, attributes: plain(span.attributes) });
      }
    }
    res.end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  atEnd(() => server.close().closeAllConnections());

  const of = (traceId: string) => spans.filter((span) => span.traceId === traceId);
  /** The names from the trace's first span down to this one. */
  const pathTo = (span): string => {
    const parent = of(span.traceId).find(({ spanId }) => spanId === span.parentSpanId);
    return parent ? `${pathTo(parent)} > ${span.name}` : span.name;
  };
  return {
    env: {
      OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
      OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
      OTEL_BSP_SCHEDULE_DELAY: '50',
    },
    bodies,
    of,
    /** Waits for the span at the end of this path. */
    span: (traceId: string, path: string) =>
      eventually(() => {
        expect(of(traceId).map(pathTo)).toContain(path);
        return of(traceId).find((span) => pathTo(span) === path);
      }),
  };
}
