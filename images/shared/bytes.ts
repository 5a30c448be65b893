import { type Call, type Reply, type Responder, withWholeBody } from '../../fdk/src/internal';
import { intentOf } from './host';

const EMPTY_PAYLOAD = Buffer.from('{}');

/** Serves a program that maps bytes to bytes. Except in a raw call, both sides are JSON. */
export function serveBytes(
  run: (input: Buffer, call: Call) => Buffer | Promise<Buffer>,
): Responder {
  return withWholeBody(async (call, body) => {
    const raw = intentOf(call) === 'raw';
    const output = await run(raw || body.length > 0 ? body : EMPTY_PAYLOAD, call);
    const text = output.toString();
    if (isJson(text)) return reply('application/json', output);
    if (raw) return reply('application/octet-stream', output);
    return reply('application/json', JSON.stringify({ output: text }));
  });
}

export function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

export function reply(type: string, body: Buffer | string): Reply {
  return { status: 200, headers: ['Content-Type', type], body };
}
