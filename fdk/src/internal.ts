// What the runtime hosts build on. It is no part of the package's public interface.

export * from './bodies';
export * from './call';
export * from './current-call';
export * from './emit';
export { whenLoopIsEmpty } from './empty-loop';
export type * from './event';
export type * from './fetch';
export { HttpConnection } from './formats/http-connection';
export { dialect } from './formats/http-stream';
export * from './invoke';
export type { Write } from './logs';
export * from './serve';
export * from './wire/headers';
export * from './wire/lambda';
