import type { Statistics } from '../data/types';

const HEIGHT = 24;
const PITCH = 5;

/** Calls over time, with the failures among them. Even one of either can be seen. */
export function Sparkline({ points }: Statistics) {
  const most = Math.max(1, ...points.map(({ calls }) => calls));
  const bar = (at: number, value: number, name: string) => {
    const height = value === 0 ? 1 : Math.max(3, (value / most) * HEIGHT);
    return (
      <rect
        class={name}
        x={at * PITCH}
        y={HEIGHT - height}
        width={PITCH - 1.5}
        height={height}
        rx="0.75"
      />
    );
  };
  return (
    <svg class="sparkline" width={points.length * PITCH} height={HEIGHT} aria-hidden="true">
      {points.map(({ calls }, at) => bar(at, calls, calls === 0 ? 'none' : 'calls'))}
      {points.map(({ failures }, at) => failures > 0 && bar(at, failures, 'failures'))}
    </svg>
  );
}
