import { BUILD_LIMITS } from '../../../engine/builds';
import { TokenApp } from '../../catalog/limits/token-app';
import { byAppName } from '../access';
import { endpoint } from '../endpoint';
import { acceptWebSocket } from '../websocket';

export const buildEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/deploy/apps/{app}/build',
    summary: 'Build an image for the app on the agent’s engine, over a WebSocket',
    access: byAppName('deploy'),
    status: 101,
    handle({ view, builds, principal: { token }, params, req, res }) {
      const app = view.appNamed(params.app);
      builds.check(app);
      const tokenApp = token && new TokenApp(view, token.app_id);
      return acceptWebSocket(req, res, BUILD_LIMITS.messageBytes, (client) =>
        builds.serve(client, app, tokenApp),
      );
    },
  }),
];
