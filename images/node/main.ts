import { collect } from '../../fdk/src/call';
import { catchStrayErrors } from '../../fdk/src/current-call';
import { runHost } from '../shared/host';
import { serveService } from './faaslang';
import { serveHandler } from './handler';
import { compileHandler, importHandler } from './load';
import { Printed } from './printed';

runHost({
  fromFolder() {
    const { FN_INTEGRATION: integration, FN_HANDLER: name } = process.env;
    if (integration === 'faaslang') {
      catchStrayErrors();
      return serveService();
    }
    if (!name) return undefined;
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

  async rehearse(call) {
    const handler = compileHandler('exports.handler = async (event) => event', 'handler');
    await serveHandler(handler, new Printed())(call, await collect(call.body));
  },
});
