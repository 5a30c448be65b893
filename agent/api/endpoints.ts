import { alertEndpoints } from './routes/alerts';
import { appEndpoints } from './routes/apps';
import { buildEndpoints } from './routes/builds';
import { callControlEndpoints } from './routes/call-control';
import { callListEndpoints } from './routes/call-lists';
import { callEndpoints } from './routes/calls';
import { commandEndpoints } from './routes/commands';
import { deployEndpoints } from './routes/deploy';
import { deployPlanEndpoints } from './routes/deploy-plan';
import { fnEndpoints } from './routes/fns';
import { historyEndpoints } from './routes/history';
import { logEndpoints } from './routes/logs';
import { operationEndpoints } from './routes/operations';
import { previewEndpoints } from './routes/previews';
import { restartEndpoints } from './routes/restart';
import { revisionEndpoints } from './routes/revisions';
import { secretEndpoints } from './routes/secrets';
import { sourceEndpoints } from './routes/source';
import { statusEndpoints } from './routes/status';
import { tokenEndpoints } from './routes/tokens';
import { triggerEndpoints } from './routes/triggers';
import { volumeEndpoints } from './routes/volumes';

/** Every management route, but for those that a kind of function brings. */
export const ENDPOINTS = [
  ...appEndpoints,
  ...fnEndpoints,
  ...triggerEndpoints,
  ...deployEndpoints,
  ...deployPlanEndpoints,
  ...buildEndpoints,
  ...revisionEndpoints,
  ...commandEndpoints,
  ...volumeEndpoints,
  ...secretEndpoints,
  ...tokenEndpoints,
  ...historyEndpoints,
  ...alertEndpoints,
  ...previewEndpoints,
  ...callListEndpoints,
  ...callEndpoints,
  ...callControlEndpoints,
  ...logEndpoints,
  ...statusEndpoints,
  ...sourceEndpoints,
  ...operationEndpoints,
  ...restartEndpoints,
];
