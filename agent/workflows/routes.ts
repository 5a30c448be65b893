import { bearerToken, found, LIMITS } from '../../common';
import { Bodies } from '../ingress/bodies';
import { readEvents } from './events/read-events';
import { endpoint } from '../api/endpoint';
import { requireAdmin } from '../api/guard';

/** Apart from management's, since more people have an app's token than the admin's. */
let bodies: Bodies | undefined;

export const eventEndpoints = [
  endpoint({
    method: 'post',
    path: '/v2/apps/{id}/events',
    summary:
      'Send CloudEvents to an app, by its id or name. It needs a token of that app, or the admin’s',
    status: 202,
    checksToken: true,
    async handle({ catalog, view, workflows, params, req, res }) {
      await catalog.catchUp();
      const app = view.apps.get(params.id) ?? view.apps.find('', params.id);
      const token = bearerToken(req.headers.authorization);
      if (!app || !token || !view.admits(token, app.id)) requireAdmin(req, view.keys);
      const { id } = found(app, 'App');
      const body = await (bodies ??= new Bodies(Infinity)).read(
        req,
        res,
        LIMITS.managementBodyBytes,
        id,
      );
      const events = await readEvents({ headers: req.rawHeaders, body }, body.length);
      const callIds = await workflows.events.publish(id, events, req.rawHeaders);
      return { events: events.map((event, at) => ({ id: event.id, call_ids: callIds[at] })) };
    },
  }),
];
