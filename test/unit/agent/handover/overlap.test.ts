import fc from 'fast-check';
import { overlapLength } from '../../../../agent/handover/overlap';

test('what two readers have both had is given once, wherever each began and ended', () => {
  const text = Array.from({ length: 40 }, (_, line) => `<${line}>`).join('');
  const starts = [...text.matchAll(/</g)].map(({ index }) => index);
  fc.assert(
    fc.property(fc.constantFrom(...starts), fc.constantFrom(...starts), (a, b) => {
      const seen = text.slice(0, Math.max(a, b));
      const next = text.slice(Math.min(a, b));
      expect(seen + next.slice(overlapLength(seen, next))).toBe(text);
    }),
    { seed: 1 },
  );
});
