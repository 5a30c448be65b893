// The Docker engine and the runtime images, which both the agent and the CLI use.

export * from './connect';
export * from './images';
export * from './progress';
export { fdkFiles, packagePath } from './runtimes/build-context';
export * from './runtimes/host-command';
export {
  findInterpreter,
  HOST_PYTHON,
  nodeHeadersOf,
  obtainInterpreter,
} from './runtimes/interpreters';
export * from './runtimes/install-image';
export * from './runtimes/runtime-images';
export * from './runtimes/versions';
export * from './runtimes/base-label';
export * from './runtimes/empty-image';
export * from './runtimes/holder-image';
