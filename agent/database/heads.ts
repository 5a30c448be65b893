/** A payload or a message that holds a secret has its body encrypted. */
export interface Sealable {
  body: Buffer;
  isSealed?: boolean;
}

/**
 * Precedes the head of a sealed row. During a rolling update, an agent of 0.2.0 then cannot parse the
 * head, and leaves the row for a newer one instead of taking its body as it is.
 */
const SEALED_MARK = 'sealed ';

export function encodeHead(head: object, isSealed = false): string {
  return (isSealed ? SEALED_MARK : '') + JSON.stringify(head);
}

export function decodeHead(text: string): { head: unknown; isSealed?: true } {
  if (!text.startsWith(SEALED_MARK)) return { head: JSON.parse(text) };
  return { head: JSON.parse(text.slice(SEALED_MARK.length)), isSealed: true };
}
