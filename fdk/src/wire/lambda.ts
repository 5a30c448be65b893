// The parts of AWS Lambda's protocol that the agent and the runtime hosts both use.

/** On a call: the ARN by which the function was invoked. */
export const LAMBDA_ARN_HEADER = 'Lambda-Runtime-Invoked-Function-Arn';

/** On a reply, with the value `streaming`: its body is bytes for the client, and not a JSON result. */
export const LAMBDA_MODE_HEADER = 'Lambda-Runtime-Function-Response-Mode';

/** A stream of this type begins with a prelude, which is its status and headers as JSON. */
export const LAMBDA_PRELUDE_TYPE = 'application/vnd.awslambda.http-integration-response';
export const LAMBDA_PRELUDE_END = Buffer.alloc(8);
