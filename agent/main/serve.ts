import type { RequestListener } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { HotfnError, messageOf } from '../../common';
import { errorBody } from '../api/progress';
import type { Restart } from '../api/routes/restart';
import { Adoption } from '../handover/adoption';
import { openControl } from '../handover/control';
import { checkCatalog } from '../handover/identity';
import { Listener } from '../ingress/listener';
import { FN_STATUS } from '../ingress/statuses';
import { repeat } from '../system/clock';
import { drainRequested, type StopSignals } from '../system/shutdown';
import type { Context } from './context';
import { drain, type Running } from './drain';
import type { Parts } from './parts';
import { restarter } from './restarts';

/** An agent starts to listen without waiting longer than this for a slow engine. */
const ADOPTION_MS = 1000;

export interface Agent {
  /** As `host:port`. */
  address: string;
  restart: Restart;
  /** Resolves once it has drained: after its `signal`, or after it has been replaced. */
  stopped: Promise<void>;
}

/** Takes over what an earlier agent left or hands over, begins to serve, and starts the repeated tasks. */
export async function serve(
  parts: Parts,
  loops: Parameters<Context['every']>[],
  stop: StopSignals,
): Promise<Agent> {
  const { settings, view, clock, log, router, management, embedding, ownProcess } = parts;
  const { predecessor, identity } = ownProcess ?? {};
  const serveRequest: RequestListener = (req, res) =>
    void (router.accept(req, res) || management(req, res));
  const listener = new Listener(embedding?.intercept(serveRequest) ?? serveRequest);
  const running: Running = { ...parts, listener, running: new AbortController() };
  const { signal } = running.running;

  if (identity) checkCatalog(identity, view);
  await predecessor?.takeOver(parts);
  if (predecessor) ownProcess?.folder.lock();
  const adoption = new Adoption(parts, predecessor);
  const adopted = adoption.decide().catch(() => {});
  await (predecessor ? adopted : Promise.race([adopted, sleep(ADOPTION_MS)]));

  let onHandedOver: (finished: Promise<void>) => void = () => {};
  const handedOver = new Promise<{ finished: Promise<void> }>(
    (resolve) => (onHandedOver = (finished) => resolve({ finished })),
  );
  let restart: Restart = () =>
    Promise.reject(new HotfnError('conflict', 'this agent cannot be restarted'));
  const control =
    ownProcess &&
    (await openControl(settings.dataDir, {
      public: (req, res) => listener.serve(req, res),
      nested: (req, res) => parts.nested.serve(req, res),
      own: answerRestart((installed) => restart(installed)),
    }).catch(
      (error: unknown) =>
        void log.warn(`the agent cannot be restarted in place: ${messageOf(error)}`),
    ));
  const address = await listener.listen(
    settings.host,
    settings.port,
    await predecessor?.listener(),
  );

  parts.reconciler.start();
  parts.supervisor.start(() => adoption.isDecided);
  await parts.worker.start(signal, predecessor !== undefined);
  for (const kind of parts.kinds) await kind.open?.();
  for (const [ms, what, task] of loops) void repeat(what, ms, { clock, signal, log }, task);
  void adoption.keepTrying(signal);
  predecessor?.tell('running');
  if (control) restart = restarter(running, ownProcess, stop, onHandedOver);

  const requested = drainRequested(stop, settings.drainTimeout * 1000).then((deadline) => ({
    deadline,
  }));
  const stopped = Promise.race([handedOver, requested]).then(async (cause) => {
    if ('finished' in cause) return cause.finished.then(() => control?.stopListening());
    predecessor?.tell('stopping');
    await drain(running, cause.deadline, stop.hurry);
    await control?.remove();
  });
  return { address, restart, stopped };
}

/** `hotfn restart --data-dir` asks on the control socket, and names the version that it is itself. */
function answerRestart(restart: Restart): RequestListener {
  return (req, res) => {
    const answer = (status: number, body: object): void =>
      void res.writeHead(status).end(JSON.stringify(body));
    json(req)
      .then((body) => restart((body as { installed?: string[] }).installed))
      .then(
        (result) => answer(200, result),
        (thrown: unknown) =>
          answer(FN_STATUS[HotfnError.from(thrown).code], errorBody(HotfnError.from(thrown))),
      );
  };
}
