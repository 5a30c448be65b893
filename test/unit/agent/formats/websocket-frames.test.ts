import fc from 'fast-check';
import { Sender } from 'ws';
import { FrameCounter } from '../../../../agent/formats/websocket-frames';

const frame = fc
  .record({ size: fc.constantFrom(0, 1, 125, 126, 65_535, 65_536), mask: fc.boolean() })
  .map(({ size, mask }) =>
    Buffer.concat((Sender as any).frame(Buffer.alloc(size, 0x7e), { fin: true, opcode: 2, mask })),
  );

test('it is between frames exactly at their ends, however the bytes are cut', () => {
  const steps = fc.array(fc.constantFrom(1, 2, 3, 7, 126, 65_536), { minLength: 1 });
  fc.assert(
    fc.property(fc.array(frame, { maxLength: 4 }), steps, (frames, sizes) => {
      const counter = new FrameCounter();
      const bytes = Buffer.concat(frames);
      const ends = frames.map((_, at) => Buffer.concat(frames.slice(0, at + 1)).length);
      let at = 0;
      for (const size of [...sizes, bytes.length]) {
        counter.push(bytes.subarray(at, at + size));
        at = Math.min(bytes.length, at + size);
        expect(counter.isBetweenFrames).toBe(at === 0 || ends.includes(at));
      }
    }),
    { seed: 1 },
  );
});
