import { Busboy } from '@fastify/busboy';
import { HotfnError, messageOf } from '../../model/errors';
import type { Parameter } from '../../model/faaslang/definition';
import { JsonGauge, parseJson } from '../../model/json';
import { LIMITS } from '../../model/limits';

interface Part {
  name: string;
  type: string;
  chunks: Buffer[];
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
    const bytes = Buffer.concat(chunks);
    if (type === 'application/json') return parseJson(bytes, `the part "${name}"`, gauge);
    return type === 'text/plain' && !wantBytes.has(name) ? bytes.toString() : bytes;
  };
  return new Map(parts.map((part) => [part.name, valueOf(part)]));
}

function split(contentType: string, body: Buffer): Promise<Part[]> {
  return new Promise((resolve, reject) => {
    const parts: Part[] = [];
    const parser = new Busboy({
      headers: { 'content-type': contentType },
      limits: { parts: LIMITS.faaslangParams },
      isPartAFile: () => true,
    });
    parser.on('file', (name: string | undefined, stream, _filename, _encoding, type) => {
      const part: Part = { name: name ?? '', type, chunks: [] };
      parts.push(part);
      stream.on('data', (chunk: Buffer) => part.chunks.push(chunk)).on('error', reject);
    });
    parser.on('partsLimit', () => reject(new Error(`it has over ${LIMITS.faaslangParams} parts`)));
    parser.on('error', reject).on('finish', () => resolve(parts));
    parser.end(body);
  });
}
