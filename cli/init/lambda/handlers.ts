import type { Keys } from '../keys';

const ADAPTER =
  /["'](serverless-http|[\w@/-]*serverless-express|[\w@/-]*aws-lambda[\w/-]*|@middy\/[\w-]+|lambda-api)["']|\b(aws_lambda_powertools|awslambda)\b/;
const AWS_NAME =
  /\b(lambda_?[hH]andler|awsRequestId|aws_request_id|invokedFunctionArn|invoked_function_arn|callbackWaitsForEmptyEventLoop|context\.(succeed|fail|done)|AWS_LAMBDA_\w+|pathParameters)\b/;
const VERSION_2 = /\b(rawPath|rawQueryString|routeKey|requestContext\W{1,5}http\b|APIGateway\w+V2)/;
const VERSION_1 =
  /\b(httpMethod|multiValue(QueryStringParameters|Headers)|event\W{1,2}(path|resource)\b|APIGateway(Proxy(Event|Handler)|RestResolver)\b)/;
/** What only `integration: event` provides. */
const EVENT_NAME =
  /\b(getPayload|pathParams|context\.(rawBody|raw_body|requestId|request_id))\b|yandex/i;
const ANSWERS_HTTP = /\bstatusCode["']?\s*:/;

/** The keys that give a handler the events that its text expects, with words for them. */
export function eventKeys(text: string): { keys: Keys; what: string } {
  const isAws = ADAPTER.test(text) || AWS_NAME.test(text) || VERSION_2.test(text);
  if (!isAws && !ANSWERS_HTTP.test(text)) return { keys: {}, what: '' };
  if (!isAws && EVENT_NAME.test(text))
    return { keys: { integration: 'event' }, what: ', which takes HTTP events' };
  const isRest = VERSION_1.test(text) && !VERSION_2.test(text);
  return {
    keys: { integration: 'aws', payload_format: isRest ? '1.0' : undefined },
    what: ', which is written for AWS Lambda',
  };
}
