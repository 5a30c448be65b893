/** The peer sent bytes that are not a message. The stream cannot be trusted after this. */
export class FramingError extends Error {
  override name = 'FramingError';
  readonly text: string | undefined;

  /** `text` is what could not be read. It is the peer's, and may be secret, so it is kept apart. */
  constructor(message: string, text?: string) {
    super(message);
    this.text = text;
  }
}

export function isWhitespace(byte: number | undefined): boolean {
  return byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09;
}

/** Joins chunks, without a copy when there is only one. */
export function join(chunks: Buffer[]): Buffer {
  return chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks);
}
