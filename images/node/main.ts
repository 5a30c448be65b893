import { catchStrayErrors } from '../../fdk/src/internal';
import { runHost } from '../shared/host';
import { serveFetch } from './fetch';
import { serveHandler } from './handler';
import { compileHandler, importFetchHandler, importHandler } from './load';
import { Printed } from './printed';

runHost({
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
        return serveFetch(handler);
      });
    }
    return importHandler(name).then((handler) => {
      catchStrayErrors();
      return serveHandler(handler);
    });
  },

  fromCode(code, name) {
    const handler = compileHandler(code.toString(), name);
    catchStrayErrors();
    return serveHandler(handler, new Printed().watch(process.stdout));
  },

  async warmUp(call) {
    const handler = compileHandler('exports.handler = async (event) => event', 'handler');
    await serveHandler(handler, new Printed())(call);
  },
});
