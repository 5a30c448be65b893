import { realpathSync } from 'node:fs';
import { type IncomingMessage, request } from 'node:http';
import { messageOf } from '../../common';
import { Api, checkStatus, parseJson, readBody } from '../api/client';
import { CliError } from '../errors';
import { withControlPath } from '../servers';

export interface Restarted {
  version: string;
  pid: number;
}

/** With `dataDir`, the agent of that folder on this machine becomes the version that runs this command. */
export async function restartAgent(dataDir: string | undefined): Promise<Restarted> {
  if (!dataDir) return new Api().post('/v2/system/restart');
  const ask = (socketPath: string): Promise<IncomingMessage> =>
    new Promise((resolve, reject) => {
      request({ socketPath, method: 'POST', path: '/restart', agent: false }, resolve)
        .on('error', reject)
        .end(
          JSON.stringify({ installed: [process.execPath, realpathSync(process.argv[1] ?? '')] }),
        );
    });
  const response = await withControlPath(dataDir, ask).catch((error: unknown) => {
    throw new CliError(`cannot reach an agent in ${dataDir}: ${messageOf(error)}`);
  });
  return parseJson((await readBody(await checkStatus(response))).toString()) as Restarted;
}
