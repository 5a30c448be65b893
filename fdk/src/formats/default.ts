import { type Call, collect, reportFailure, type Responder } from '../call';
import { settleReply, withinCall } from '../current-call';
import { takeStdout } from '../logs';
import { type HeaderList, toHeaderValue } from '../wire/headers';

export function serveDefault(respond: Responder): void {
  const output = takeStdout();
  const call = callFromEnvironment();
  void withinCall(call.id, async () => {
    try {
      const reply = await settleReply(respond, call);
      output.end(await collect(reply.body), () => process.exit(0));
    } catch (thrown) {
      reportFailure(thrown);
      process.stderr.write('', () => process.exit(1));
    }
  });
}

function callFromEnvironment(): Call {
  const { env } = process;
  const headers = new Map<string, string>();
  const params = new URLSearchParams();
  for (const [key, value = ''] of Object.entries(env)) {
    // A header comes under two spellings, which the map folds into one.
    if (key.startsWith('FN_HEADER_')) {
      headers.set(key.slice(10).toLowerCase().replaceAll('_', '-'), toHeaderValue(value));
    } else if (key.startsWith('FN_PARAM_')) {
      params.set(key.slice(9), value);
    }
  }
  return {
    id: env.FN_CALL_ID ?? '',
    deadline: env.FN_DEADLINE ?? '',
    method: env.FN_METHOD ?? 'POST',
    url: env.FN_REQUEST_URL ?? '',
    headers: [...headers].flat() satisfies HeaderList,
    params: params.toString(),
    token: env.FN_SERVICE_TOKEN,
    body: process.stdin,
  };
}
