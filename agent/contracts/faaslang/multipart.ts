import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Busboy } from '@fastify/busboy';
import {
  Chunks,
  HotfnError,
  JsonGauge,
  KB,
  LIMITS,
  messageOf,
  type Parameter,
  parseJson,
} from '../../../common';

const SLICE_BYTES = 64 * KB;

interface Part {
  name: string;
  type: string;
  chunks: Chunks;
}

/** A JSON part is parsed, plain text is a string, and anything else is a buffer. */
export async function readMultipart(
  contentType: string,
  body: Buffer,
  params: Parameter[],
): Promise<Map<string, unknown>> {
  const parts = await split(contentType, body).catch((error: unknown) => {
    throw new HotfnError('invalid', `the multipart body cannot be read: ${messageOf(error)}`);
  });
  // A text file is uploaded as text/plain, and is still meant as the bytes.
  const wantBytes = new Set(params.filter(({ type }) => type === 'buffer').map(({ name }) => name));
  const gauge = new JsonGauge();
  const valueOf = ({ name, type, chunks }: Part): unknown => {
    const bytes = chunks.join();
    if (type === 'application/json') return parseJson(bytes, `the part "${name}"`, gauge);
    return type === 'text/plain' && !wantBytes.has(name) ? bytes.toString() : bytes;
  };
  return new Map(parts.map((part) => [part.name, valueOf(part)]));
}

function split(contentType: string, body: Buffer): Promise<Part[]> {
  return new Promise((resolve, reject) => {
    const parts: Part[] = [];
    const source = Readable.from(slices(body));
    const fail = (error: Error): void => {
      source.destroy();
      reject(error);
    };
    const parser = new Busboy({
      headers: { 'content-type': contentType },
      limits: { parts: LIMITS.faaslangParams },
      isPartAFile: () => true,
    });
    parser.on('file', (name: string | undefined, stream, _filename, _encoding, type) => {
      const part: Part = { name: name ?? '', type, chunks: new Chunks() };
      parts.push(part);
      stream.on('data', (chunk: Buffer) => part.chunks.push(chunk)).on('error', fail);
    });
    parser.on('partsLimit', () => fail(new Error(`it has over ${LIMITS.faaslangParams} parts`)));
    parser.on('error', fail).on('finish', () => resolve(parts));
    source.pipe(parser);
  });
}

/** Given a whole body, the parser would make a stream for every part before it counted any. */
async function* slices(body: Buffer): AsyncGenerator<Buffer> {
  for (let at = 0; at < body.length; at += SLICE_BYTES) {
    if (at > 0) await nextTurn();
    yield body.subarray(at, at + SLICE_BYTES);
  }
}
