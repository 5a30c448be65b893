// The workflow language: the CNCF Serverless Workflow DSL 1.0, as far as hotfn runs it.

export * from './check';
export * from './cloud-event';
export * from './durations';
export * from './jq';
export * from './jq-reads';
export * from './limits';
export * from './media-types';
export * from './outline';
export * from './problems';
export * from './schema';
