/** A close frame with the code 1001, "going away", as a server sends it. */
export const GOING_AWAY = Buffer.from([0x88, 2, 0x03, 0xe9]);
/** The same from a client, whose frames must have a mask. Zeros leave the payload as it is. */
export const MASKED_GOING_AWAY = Buffer.from([0x88, 0x82, 0, 0, 0, 0, 0x03, 0xe9]);

/** Follows one direction of a WebSocket, only to know whether a frame of our own could be put in now. */
export class FrameCounter {
  readonly #header = Buffer.alloc(14);
  #headerSize = 0;
  #remaining = 0;

  get isBetweenFrames(): boolean {
    return this.#headerSize === 0 && this.#remaining === 0;
  }

  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length;) {
      const skipped = Math.min(this.#remaining, chunk.length - at);
      this.#remaining -= skipped;
      at += skipped;
      if (skipped === 0) this.#takeHeaderByte(chunk[at++] as number);
    }
  }

  #takeHeaderByte(byte: number): void {
    const header = this.#header;
    header[this.#headerSize++] = byte;
    if (this.#headerSize < 2) return;
    const second = header[1] as number;
    const length = second & 0x7f;
    const lengthBytes = length === 126 ? 2 : length === 127 ? 8 : 0;
    if (this.#headerSize < 2 + lengthBytes + (second & 0x80 ? 4 : 0)) return;
    this.#headerSize = 0;
    if (lengthBytes === 8) this.#remaining = Number(header.readBigUInt64BE(2));
    else this.#remaining = lengthBytes === 2 ? header.readUInt16BE(2) : length;
  }
}
