// Validates what users write. Apart from ../index, because its packages are slow to load.

export * from '../faaslang/definition-schema';
export * from '../faaslang/parser/definition';
export * from '../faaslang/parser/definition-file';
export * from '../faaslang/parser/source-error';
export { commandWords, volumeName } from './containers';
export * from './entities';
export * from './parse';
export * from './schedules';
export * from './tokens';
export * from './traffic';
