/** @type {import('@hotfn/fdk').HttpEventHandler} */
exports.handler = async (event, context) => ({
  headers: { 'Content-Type': 'application/json' },
  body: JSON.stringify({
    greeting: `Hello, ${event.queryStringParameters.name ?? 'world'}`,
    method: event.httpMethod,
    requestId: context.requestId,
  }),
});
