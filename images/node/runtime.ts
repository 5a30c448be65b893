import { catchStrayErrors } from '../../fdk/src/internal';
import type { Runtime } from '../shared/host';
import type { serveAws } from './aws';
import { serveHandler } from './handler';
import { compileHandler, importFetchHandler, importHandler } from './load';
import { Printed } from './printed';

/** With `integration: aws`: prepares for the function's code, and gives what serves its handler. */
function awsServer(): typeof serveAws | undefined {
  if (process.env.FN_INTEGRATION !== 'aws') return undefined;
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- no other function needs it
  const aws = require('./aws') as typeof import('./aws');
  aws.prepareForAws();
  return aws.serveAws;
}

export const runtime: Runtime = {
  fromFolder() {
    const { FN_INTEGRATION: integration, FN_HANDLER: name } = process.env;
    if (integration === 'faaslang') {
      catchStrayErrors();
      // Only a service needs common/, which would add to every other cold start.
      // eslint-disable-next-line @typescript-eslint/no-require-imports
      return (require('./faaslang') as typeof import('./faaslang')).serveService();
    }
    if (!name) return undefined;
    if (integration === 'fetch') {
      return importFetchHandler(name).then((handler) => {
        catchStrayErrors();
        // As above: node:v8 is slow to load.
        // eslint-disable-next-line @typescript-eslint/no-require-imports
        return (require('./fetch') as typeof import('./fetch')).serveFetch(handler);
      });
    }
    const serve = awsServer() ?? serveHandler;
    return importHandler(name).then((handler) => {
      catchStrayErrors();
      return serve(handler);
    });
  },

  fromCode(code, name) {
    const serve = awsServer();
    const handler = compileHandler(code.toString(), name);
    catchStrayErrors();
    return serve?.(handler) ?? serveHandler(handler, new Printed().watch(process.stdout));
  },

  async warmUp(call) {
    const handler = compileHandler('exports.handler = async (event) => event', 'handler');
    await serveHandler(handler, new Printed())(call);
  },
};
