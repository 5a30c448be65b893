import { inspect } from 'node:util';
import { createLogger, format, type Logger, transports } from 'winston';
import { printable } from '../../common';

export interface LogSettings {
  logLevel: string;
  logFormat: 'text' | 'json';
}

const withStack = format((entry) =>
  entry.error ? { ...entry, error: inspect(entry.error, { depth: 0 }) } : entry,
);

const asText = format.printf(({ timestamp, level, message, ...fields }) => {
  const pairs = Object.entries(fields).filter(([, value]) => value !== undefined);
  const details = pairs.map(([name, value]) => ` ${name}=${String(value)}`).join('');
  return printable(`${String(timestamp)} ${level} ${String(message)}${details}`);
});

/** Writes to stderr, and carries on if that is closed or its disk is full. */
export function createLog({ logLevel, logFormat }: LogSettings): Logger {
  process.stderr.on('error', () => {});
  return createLogger({
    level: logLevel,
    format: format.combine(
      format.timestamp(),
      withStack(),
      logFormat === 'json' ? format.json() : asText,
    ),
    transports: [new transports.Stream({ stream: process.stderr })],
  });
}
