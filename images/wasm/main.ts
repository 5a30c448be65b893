import { readFileSync } from 'node:fs';
import type { Responder } from '../../fdk/src/internal';
import { serveBytes } from '../shared/bytes';
import { runHost } from '../shared/host';

interface Exports {
  memory: { buffer: ArrayBuffer };
  alloc: (size: number) => number;
  handle: (pointer: number, length: number) => unknown;
}

// TypeScript describes WebAssembly only among the browser's types.
declare const WebAssembly: {
  Module: new (code: Buffer) => object;
  Instance: new (module: object) => { exports: Exports };
};

runHost({
  fromFolder: () =>
    process.env.FN_HANDLER ? serveModule(readFileSync(process.env.FN_HANDLER)) : undefined,
  fromCode: serveModule,
});

function serveModule(code: Buffer): Responder {
  const module = new WebAssembly.Module(code);
  return serveBytes((input) => {
    // The interface has no way to free memory, so each call gets an instance of its own.
    const { memory, alloc, handle } = new WebAssembly.Instance(module).exports;
    const view = (what: string, pointer: number, length: number): Buffer => {
      if (pointer + length <= memory.buffer.byteLength) {
        return Buffer.from(memory.buffer, pointer, length);
      }
      throw new RangeError(`${what} returned ${length} bytes at ${pointer}, outside the memory`);
    };

    const pointer = alloc(input.length) >>> 0;
    input.copy(view('alloc', pointer, input.length));
    const result = handle(pointer, input.length);
    if (typeof result !== 'bigint') throw new TypeError('handle must return a 64-bit integer');
    const packed = BigInt.asUintN(64, result);
    return Buffer.from(view('handle', Number(packed >> 32n), Number(packed & 0xffffffffn)));
  });
}
