import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { HotfnError } from '../../common';
import { type Door, forward } from '../handover/control';
import { HandedContainers } from '../handover/holdings';
import type { Successor } from '../handover/successor';
import { until } from '../system/shutdown';
import { type Running, stopContainers } from './drain';

/** How long containers that are starting are waited for, so that they can be handed over too. */
const SETTLE_MS = 10_000;
const HOLDINGS_MS = 5;
/** How long a connection with no request is kept. Its next one is passed on, and it is closed after that. */
const LINGER_MS = 5000;

/** Waits for a moment at which nothing is half done. Fails if a deploy outlasts the drain timeout. */
export async function untilSettled({
  releases,
  supervisor,
  pool,
  settings,
}: Running): Promise<void> {
  const isStarting = (): boolean =>
    [...pool.groups].some(({ starting, workload }) => starting > 0 && !workload.spare);
  await until(() => supervisor.isSettled && !isStarting(), AbortSignal.timeout(SETTLE_MS));
  await until(() => releases.isIdle, AbortSignal.timeout(settings.drainTimeout * 1000));
  if (!releases.isIdle)
    throw new HotfnError(
      'conflict',
      'a deploy is still running; restart the agent once that has ended',
    );
}

export interface HandedOver {
  /** The new agent's version, once it does all the work. It is absent if that ended first. */
  running: Promise<string | undefined>;
  /** Resolves once this agent has finished what it had begun. */
  finished: Promise<void>;
}

/**
 * Gives the work to a successor that is prepared. From this moment this agent begins no call: those that
 * wait for a container, and those that still come, are passed on to the successor.
 */
export function handOver(
  parts: Running,
  { channel }: Successor,
  releaseFolder: () => void,
  hurry?: AbortSignal,
): HandedOver {
  const {
    settings,
    driver,
    router,
    nestedRouter,
    listener,
    nested,
    pool,
    locks,
    worker,
    kinds,
    clock,
  } = parts;
  const serving = channel.next('serving');
  const passOn = async (
    door: Door,
    req: IncomingMessage,
    res: ServerResponse,
    body?: Promise<Buffer> | Readable,
  ): Promise<void> => {
    try {
      await serving;
      await forward(settings.dataDir, door, req, res, await body);
    } catch {
      res.destroy();
    }
  };
  for (const [door, itsListener, itsRouter] of [
    ['public', listener, router],
    ['nested', nested, nestedRouter],
  ] as const) {
    itsListener.serve = (req, res) => void passOn(door, req, res);
    itsRouter.passOn = ({ req, res, takenBody }) => passOn(door, req, res, takenBody);
  }

  const handed = new HandedContainers(parts);
  const refusal = new HotfnError('draining', 'the agent has been replaced', { elsewhere: true });
  const drained = Promise.all([
    worker.scheduler.stop(),
    ...kinds.map(async (kind) => kind.drain?.(true)),
  ]);
  driver.yieldToSuccessor?.();
  locks.close(refusal);
  void pool.close(refusal);
  releaseFolder();
  channel.on(
    'attached',
    ({ id }) =>
      void handed.stopReading(id).then((seen) => channel.send({ type: 'output', id, seen })),
  );
  let sent = '';
  const report = (): void => {
    const { holdings } = handed;
    if (sent !== (sent = JSON.stringify(holdings)))
      void channel.send({ type: 'holdings', holdings });
  };
  // The locks of the containers that are handed over are let go in this turn.
  setImmediate(
    () =>
      void channel.send({ type: 'take over', containers: handed.list, holdings: handed.holdings }),
  );
  const reporter = setInterval(report, HOLDINGS_MS);

  const announced = channel.next('running');
  const running = serving.then(async () => {
    await listener.giveAway((socket) =>
      channel.send({ type: 'listen' }, socket).then(() => announced),
    );
    // The successor's schedules began a moment ago, and the store drops a tick that both have fired.
    parts.schedules.fireDue(clock.now());
    parts.running.abort();
    handed.giveUpJobs();
    return (await announced)?.version;
  });

  const finished = running.then(async () => {
    const deadline = await finishCalls(parts, channel, hurry);
    await stopContainers(parts, { drained, deadline, hurry, releasesHolds: false });
    clearInterval(reporter);
    report();
    await handed.letGoOfAll();
    await parts.telemetry.close();
  });
  return { running, finished };
}

async function finishCalls(
  parts: Running,
  channel: Successor['channel'],
  hurry?: AbortSignal,
): Promise<AbortSignal> {
  const { settings, router, nestedRouter, listener, live, worker } = parts;
  const over = new AbortController();
  const lingered = performance.now() + LINGER_MS;
  let isStopping = false;
  channel.on('stopping', () => (isStopping = true));
  void Promise.race([
    channel.closed,
    sleep(settings.drainTimeout * 1000, undefined, { ref: false, signal: hurry }),
  ])
    .catch(() => {})
    .then(() => over.abort());
  await until(() => {
    if (isStopping) live.closeSilentWebSockets();
    if (isStopping || performance.now() > lingered) listener.closeIdleConnections();
    return (
      !listener.hasConnections &&
      router.inFlight + nestedRouter.inFlight === 0 &&
      worker.scheduler.isIdle
    );
  }, over.signal);
  return over.signal;
}
