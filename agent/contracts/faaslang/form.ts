const AMPERSAND = 0x26;
const EQUALS = 0x3d;
const PERCENT = 0x25;
const PLUS = 0x2b;
const SPACE = 0x20;

const HEX = new Int8Array(256).map((_, byte) => {
  const digit = parseInt(String.fromCharCode(byte), 16);
  return Number.isNaN(digit) ? -1 : digit;
});

/**
 * The names and values of a form, as `URLSearchParams` reads them. That class takes 25 times the
 * size of a large value with many spaces, and many seconds.
 */
export function* formFields(form: Buffer): Generator<[name: string, value: string]> {
  for (let start = 0, end = 0; start < form.length; start = ++end) {
    while (end < form.length && form[end] !== AMPERSAND) end++;
    if (end === start) continue;
    const field = form.subarray(start, end);
    const equals = field.indexOf(EQUALS);
    if (equals === -1) yield [decode(field), ''];
    else yield [decode(field.subarray(0, equals)), decode(field.subarray(equals + 1))];
  }
}

function decode(text: Buffer): string {
  const bytes = Buffer.allocUnsafe(text.length);
  let size = 0;
  for (let at = 0; at < text.length; at++) {
    let byte = text[at] as number;
    if (byte === PLUS) byte = SPACE;
    else if (byte === PERCENT) {
      const high = HEX[text[at + 1] ?? 0] as number;
      const low = HEX[text[at + 2] ?? 0] as number;
      if (high >= 0 && low >= 0) {
        byte = 16 * high + low;
        at += 2;
      }
    }
    bytes[size++] = byte;
  }
  return bytes.toString('utf8', 0, size);
}
