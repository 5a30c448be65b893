import { Histogram, Registry } from 'prom-client';
import { systemClock } from '../../../../agent/system/clock';
import { CallCounter, DURATION_BOUNDS } from '../../../../agent/telemetry/call-counter';
import { Metrics } from '../../../../agent/telemetry/metrics';
import { memoryCatalog } from '../../../support/catalog';

test('durations are written as prom-client writes them, and a function’s counts outlast a revision', async () => {
  const { view, deploy } = memoryCatalog();
  const fn_id = deploy('f').fn.id;
  const counter = new CallCounter(systemClock, false);
  const registry = new Registry();
  const expected = new Histogram({
    name: 'hotfn_call_duration_seconds',
    help: 'From dispatch to the end of the reply',
    labelNames: ['app', 'fn'],
    buckets: DURATION_BOUNDS.slice(0, -1),
    registers: [registry],
  });
  for (const duration_ms of [0, 1, 1.5, 250, 500_000]) {
    counter.count({ fn_id, revision: 1, status: 'success', started_at: 1, duration_ms } as never);
    expected.observe({ app: 'test', fn: 'f' }, duration_ms / 1000);
  }
  counter.count({ fn_id, revision: 9, status: 'failed', cold_start: true } as never);
  counter.forgetDeleted(view);

  const text = await new Metrics(view, counter).render();
  expect(text).toContain(await registry.metrics());
  expect(text.match(/^hotfn_\w+_total.*/gm)).toEqual([
    'hotfn_cold_starts_total{app="test",fn="f"} 1',
    'hotfn_calls_total{app="test",fn="f",status="success"} 5',
    'hotfn_calls_total{app="test",fn="f",status="failed"} 1',
    'hotfn_revision_calls_total{app="test",fn="f",revision="1",status="success"} 5',
    'hotfn_revision_call_seconds_total{app="test",fn="f",revision="1"} 500.2525',
  ]);
});
