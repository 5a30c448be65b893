// What crosses between the agent and a function. It lives here so that the FDK ships alone, and
// the agent has it through common/.

export { type Failure, toBuffer } from '../call';
export type { HttpEvent } from '../event';
export * from './chunks';
export * from './framing';
export * from './headers';
export * from './http-parser';
export * from './http-writer';
export * from './json-framer';
export * from './lambda';
