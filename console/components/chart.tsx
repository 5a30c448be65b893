import { useEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import 'uplot/dist/uPlot.min.css';
import { useCell } from '../data/cell';
import type { Statistics, Summary } from '../data/types';
import { theme } from '../theme';

const HEIGHT = 160;
const WHOLE_STEPS = [1, 10, 100, 1e3, 1e4, 1e5, 1e6, 1e7].flatMap((power) => [
  power,
  2 * power,
  5 * power,
]);

export interface Series {
  field: keyof Summary;
  label: string;
  /** The name of a CSS variable. */
  colour: string;
}

export interface ChartProps {
  statistics: Statistics;
  series: Series[];
  shape: 'bars' | 'lines';
  format: (value: number) => string;
}

const clock = (seconds: number): string =>
  new Date(seconds * 1000).toLocaleTimeString([], {
    hour: '2-digit',
    minute: '2-digit',
    hourCycle: 'h23',
  });

function dataOf({
  statistics: { from, step_seconds, points },
  series,
}: ChartProps): uPlot.AlignedData {
  const times = points.map((_, at) => Date.parse(from) / 1000 + at * step_seconds);
  return [times, ...series.map(({ field }) => points.map((point) => point[field] ?? null))];
}

function optionsOf({ series, shape, format }: ChartProps, width: number): uPlot.Options {
  const style = getComputedStyle(document.documentElement);
  const colourOf = (name: string): string => style.getPropertyValue(name);
  const axis = {
    stroke: colourOf('--muted'),
    font: `11px ${style.fontFamily}`,
    ticks: { show: false },
  };
  const isBars = shape === 'bars';
  return {
    width,
    height: HEIGHT,
    padding: [10, 14, 0, 0],
    cursor: {
      y: false,
      drag: { x: false },
      sync: { key: 'charts' },
      points: { show: !isBars && undefined },
    },
    scales: {
      // Half a step at each end leaves room for the bars there.
      x: {
        range: ({ data: [times] }, first, last) => {
          const half = (last - first) / Math.max(1, times.length - 1) / 2;
          return [first - half, last + half];
        },
      },
      y: { range: (_plot, _least, most) => [0, Math.max(isBars ? 2 : 1, most * 1.1)] },
    },
    axes: [
      {
        ...axis,
        size: 26,
        space: 70,
        grid: { show: false },
        values: (_plot, times) => times.map(clock),
      },
      {
        ...axis,
        size: 56,
        grid: { stroke: colourOf('--line'), width: 1 },
        ...(isBars && { incrs: WHOLE_STEPS }),
        values: (_plot, values) => values.map(format),
      },
    ],
    series: [
      { label: '', value: (_plot, time: number | null) => (time === null ? '' : clock(time)) },
      ...series.map(({ label, colour }): uPlot.Series => ({
        label,
        stroke: colourOf(colour),
        value: (_plot, value: number | null) => (value === null ? '' : format(value)),
        ...(isBars
          ? {
              fill: colourOf(colour),
              width: 0,
              paths: uPlot.paths.bars!({ size: [0.7, 24] }),
              points: { show: false },
            }
          : { width: 1.5, points: { show: true, size: 3, fill: colourOf(colour) } }),
      })),
    ],
  };
}

export function Chart(props: ChartProps) {
  const element = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | undefined>(undefined);
  // A canvas does not follow the style sheet, so it is drawn anew for another theme.
  const themeName = useCell(theme);
  useEffect(() => {
    const parent = element.current!;
    const made = new uPlot(optionsOf(props, parent.clientWidth), dataOf(props), parent);
    const observer = new ResizeObserver(() =>
      made.setSize({ width: parent.clientWidth, height: HEIGHT }),
    );
    observer.observe(parent);
    plot.current = made;
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [themeName]);
  useEffect(() => plot.current?.setData(dataOf(props)), [props.statistics]);
  return <div class="chart" ref={element} />;
}
