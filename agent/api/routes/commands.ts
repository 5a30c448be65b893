import { stableRevision } from '../../catalog/rules/traffic';
import type { View } from '../../catalog/view';
import { byFnId } from '../access';
import { endpoint } from '../endpoint';
import { serveSession } from '../session';

/** During a split, that is a canary's baseline, or else the revision with the largest share. */
function servingTarget(view: View, fnId: string) {
  const fn = view.fn(fnId);
  return view.target(fn, stableRevision({ view }, fn));
}

export const commandEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/fns/{id}/run',
    summary: 'Run a command in a new container of the serving revision, over a WebSocket',
    access: byFnId('deploy'),
    status: 101,
    handle({ view, commands, launcher, history, author, params, req, res }) {
      const target = servingTarget(view, params.id);
      launcher.checkPlacement(target);
      return serveSession(req, res, async (command, options) => {
        await history.addCommand(author, target.fn, 'run', command);
        return commands.run(target, command, options);
      });
    },
  }),
  endpoint({
    method: 'get',
    path: '/v2/fns/{id}/exec',
    summary: 'Run a command in one of a function’s running containers, over a WebSocket',
    access: byFnId('deploy'),
    status: 101,
    handle({ view, commands, history, author, params, req, res }) {
      const target = servingTarget(view, params.id);
      const container = commands.findRunning(target);
      return serveSession(req, res, async (command, options) => {
        await history.addCommand(author, target.fn, 'exec', command);
        return commands.exec(container, command, options);
      });
    },
  }),
];
