import { isUtf8 } from 'node:buffer';
import { existsSync, readFileSync } from 'node:fs';
import { CliError } from '../errors';

export interface TextFile {
  text: string;
  /** Gives the bytes of other text in this file's encoding, with its byte-order mark. */
  encode: (text: string) => Buffer;
}

const BOM = '\uFEFF';

export function readTextFile(path: string): TextFile {
  return decodeText(readFileSync(path), path);
}

/** `path` is for the error. */
export function decodeText(bytes: Buffer, path: string): TextFile {
  // Without a mark, UTF-16 still shows in its first character, which is ASCII in these files.
  const little = (bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] !== 0 && bytes[1] === 0);
  const big = (bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0;
  const wide = little || big;
  if (wide ? bytes.length % 2 !== 0 : !isUtf8(bytes)) throw notUnicode(path, bytes);

  const encoding = wide ? 'utf16le' : 'utf8';
  const ordered = (data: Buffer): Buffer => (big ? Buffer.from(data).swap16() : data);
  const decoded = ordered(bytes).toString(encoding);
  if (decoded.includes('\0')) throw notUnicode(path, bytes);
  const text = decoded.replace(/^\uFEFF+/, '');
  const mark = text === decoded ? '' : BOM;
  return { text, encode: (other) => ordered(Buffer.from(mark + other, encoding)) };
}

/** Empty for a file that is not there. */
export function readIfPresent(path: string): string {
  return existsSync(path) ? readTextFile(path).text : '';
}

function notUnicode(path: string, bytes: Buffer): CliError {
  const lines = bytes.toString('latin1').split('\n');
  const at = lines.findIndex((line) => line.includes('\0') || !isUtf8(Buffer.from(line, 'latin1')));
  return new CliError(
    `${path}:${Math.max(at, 0) + 1}: this is neither UTF-8 nor UTF-16 text. Save the file as UTF-8.`,
  );
}
