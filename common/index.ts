// What the agent, the CLI and the runtime hosts share. It does no I/O and loads no package: the
// validation of users' input, which does, is in ./schemas.

export * from '../fdk/src/wire';
export * from './faaslang/definition';
export * from './faaslang/invocation';
export * from './faaslang/types';
export * from './http/call-paths';
export * from './http/domains';
export * from './http/headers';
export * from './http/hosts';
export * from './model/access';
export * from './model/alerts';
export * from './model/call';
export * from './model/entities';
export * from './model/errors';
export * from './model/history';
export * from './model/ids';
export * from './model/lambda';
export * from './model/limits';
export * from './model/session';
export * from './model/spec';
export * from './model/status';
export * from './model/status-text';
export * from './model/tokens';
export * from './model/traffic';
export * from './model/trigger-paths';
export * from './model/version';
export * from './util/exact-json';
export * from './util/json';
export * from './util/omit';
export * from './util/printable';
export * from './util/redact';
export * from './util/timestamp';
