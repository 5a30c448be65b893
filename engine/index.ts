// The Docker engine and the runtime images, which both the agent and the CLI use.

export * from './connect';
export * from './images';
export * from './progress';
export { fdkFiles, packagePath } from './runtimes/build-context';
export { HOST_PYTHON } from './runtimes/host-base';
export * from './runtimes/host-command';
export * from './runtimes/runtime-images';
