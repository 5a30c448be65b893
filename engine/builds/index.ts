// What the two ends of a remote build share.

export { credentialsFor } from '../client-config';
export { packTar, type TarEntries, type TarEntry } from '../runtimes/tar';
export * from './channel';
export * from './listing';
export * from './protocol';
export * from './read-tar';
