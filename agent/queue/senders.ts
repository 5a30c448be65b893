import { createHash } from 'node:crypto';
import { bearerToken, type ContractName, type HttpEvent, type Invocation } from '../../common';
import type { Keys } from '../catalog/keys';
import { defineTask } from '../offload/tasks';

interface Sent {
  appId: string;
  /** The request's `Authorization` header, whether it holds a token of ours or the function's own. */
  authorization: string | undefined;
  /** One of the app's functions makes the call. */
  isNested: boolean;
  contract: ContractName | undefined;
  body: Buffer;
}

/** Stands for the sender of a request with an `Idempotency-Key`: by its token or, with none, its body. */
export async function hashSender(keys: Keys, sent: Sent): Promise<string> {
  const { appId, authorization, isNested, contract, body } = sent;
  const token = bearerToken(authorization) ?? authorization;
  // Each call of a function has a new service token, so they all stand for the app.
  if (isNested || (token && keys.isServiceToken(token, appId, Date.now()))) return 'app';
  return token ? `token ${hash(token)}` : `body ${await hashBody({ contract, body }, body.length)}`;
}

function hash(data: string | Buffer): string {
  return createHash('sha256').update(data).digest('base64url');
}

/** Two contracts wrap what the client sent, together with such things as the time and its address. */
const hashBody = defineTask(
  __filename,
  function hashBody({ contract, body }: Pick<Sent, 'contract' | 'body'>) {
    if (contract === 'event') {
      const event = JSON.parse(body.toString()) as HttpEvent;
      return hash(Buffer.from(event.body, event.isBase64Encoded ? 'base64' : 'utf8'));
    }
    if (contract !== 'faaslang') return hash(body);
    const { pathname, params } = JSON.parse(body.toString()) as Invocation;
    return hash(JSON.stringify([pathname, params]));
  },
);
