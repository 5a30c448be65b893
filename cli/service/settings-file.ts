import { readFileSync } from 'node:fs';
import { messageOf } from '../../common';
import { CliError } from '../errors';

/** Reads lines of KEY=VALUE as systemd reads an EnvironmentFile: only a whole line is a comment. */
export function parseSettings(text: string): Record<string, string> {
  const lines = text
    .replace(/^\ufeff/, '')
    .replace(/\\\r?\n/g, '')
    .split('\n');
  const pairs = lines.flatMap((line) => {
    const [, name, written = ''] = /^\s*([A-Za-z_]\w*)\s*=\s*(.*?)\s*$/.exec(line) ?? [];
    const [, single, double] = /^(?:'(.*)'|"(.*)")$/.exec(written) ?? [];
    const value =
      single ?? double?.replace(/\\(["\\`$])/g, '$1') ?? written.replace(/\\(.)/g, '$1');
    return name ? [[name, value] as const] : [];
  });
  return Object.fromEntries(pairs);
}

function read(file: string | undefined): Record<string, string> {
  try {
    return file ? parseSettings(readFileSync(file, 'utf8')) : {};
  } catch (error) {
    throw new CliError(`cannot read the settings in ${file}: ${messageOf(error)}`);
  }
}

/**
 * Puts a file's settings in this process's environment. The result gives the environment of a process
 * that is to replace it: without those, so that the new one reads the file as it is by then.
 */
export function applySettings(file: string | undefined): () => NodeJS.ProcessEnv {
  const settings = read(file);
  const others = Object.entries(process.env).filter(([name]) => !(name in settings));
  Object.assign(process.env, settings);
  return () => {
    try {
      // Node reads some variables only as it starts.
      return { ...Object.fromEntries(others), ...read(file) };
    } catch {
      // The new process then fails on the file, and says why.
      return Object.fromEntries(others);
    }
  };
}
