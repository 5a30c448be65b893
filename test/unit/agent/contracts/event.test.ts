import { fromEventResponse } from '../../../../agent/contracts/event/response';
import { HotfnError } from '../../../../common/model/errors';
import { isValidHeader } from '../../../../fdk/src/wire/headers';
import { damaged, fuzz } from '../../../support/fuzz';

test('an event handler’s response, whose headers must then be safe to send', async () => {
  const response = {
    statusCode: 201,
    headers: { A: 'b\tc', N: 1 },
    multiValueHeaders: { M: ['x', 'é'] },
    body: 'aGk=',
    isBase64Encoded: true,
  };
  await fuzz(damaged(JSON.stringify(response)), HotfnError, (payload) => {
    const { status, headers } = fromEventResponse(payload);
    expect(status >= 200 && status <= 599).toBe(true);
    for (let at = 0; at < headers.length; at += 2) {
      expect(isValidHeader(headers[at], headers[at + 1])).toBe(true);
    }
  });
});
