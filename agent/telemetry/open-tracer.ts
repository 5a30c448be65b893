import type { Logger } from 'winston';
import { messageOf } from '../../common';
import { chooseProtocol, type Protocol, type Tracer } from './tracing';

/** A tracer if the environment asks for one. Only then is OpenTelemetry loaded. */
export async function openTracer(service: string, log: Logger): Promise<Tracer | undefined> {
  let protocol: Protocol | undefined;
  try {
    protocol = chooseProtocol(process.env);
  } catch (error) {
    // The variables may be meant for other programs on this machine.
    log.warn(`no traces are sent: ${messageOf(error)}`);
  }
  if (!protocol) return undefined;
  const { createTracer } = await import('./opentelemetry.js');
  log.info(`traces are sent as OTLP over ${protocol}`);
  return createTracer(service, protocol, log);
}
