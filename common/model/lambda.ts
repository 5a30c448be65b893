import type { Config, Fn, Revision, Target } from './entities';

// How a function with `integration: aws` is named in AWS's terms.

/** No AWS account has this number, so an ARN of ours never names something real. */
export const AWS_ACCOUNT = '000000000000';
const DEFAULT_REGION = 'us-east-1';

export function awsRegion(config: Config): string {
  const region = config.AWS_REGION ?? config.AWS_DEFAULT_REGION ?? '';
  return /^[\w-]{1,64}$/.test(region) ? region : DEFAULT_REGION;
}

export function functionArn({ fn, env }: Target): string {
  return `arn:aws:lambda:${awsRegion(env)}:${AWS_ACCOUNT}:function:${fn.name}`;
}

/** What Lambda tells a function. `config` is its own variables, which may name the region. */
export function lambdaVariables({ name }: Fn, revision: Revision, config: Config): Config {
  const { memory, handler } = revision.spec;
  const region = awsRegion(config);
  return {
    AWS_LAMBDA_FUNCTION_NAME: name,
    AWS_LAMBDA_FUNCTION_VERSION: String(revision.number),
    AWS_LAMBDA_FUNCTION_MEMORY_SIZE: String(memory),
    AWS_LAMBDA_INITIALIZATION_TYPE: 'on-demand',
    AWS_LAMBDA_LOG_GROUP_NAME: `/aws/lambda/${name}`,
    AWS_LAMBDA_LOG_STREAM_NAME: revision.id,
    AWS_REGION: region,
    AWS_DEFAULT_REGION: region,
    TZ: 'UTC',
    ...(handler && { _HANDLER: handler }),
  };
}
