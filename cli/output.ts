import { printable, stringifyExactly } from '../common';

// Data goes to stdout and everything else to stderr, so that any command can be piped.

export interface OutputOptions {
  output?: 'json' | 'text';
}

type Cell = string | number | boolean | null | undefined;

/** How to fill each column of a table, by heading. */
export type Columns<Row> = Record<string, (row: Row) => Cell>;

let isStatusShown = false;

export function hasStatusLine(): boolean {
  return process.stderr.isTTY && process.env.TERM !== 'dumb';
}

/** Replaces the terminal's last line, which any other output wipes. */
export function setStatusLine(text: string): void {
  if (!hasStatusLine() || (text === '' && !isStatusShown)) return;
  const line = printable(text).replace(/\s/g, ' ');
  process.stderr.write(`\r\x1b[K${line.slice(0, (process.stderr.columns || 80) - 1)}`);
  isStatusShown = text !== '';
}

export function print(line: string): void {
  setStatusLine('');
  process.stdout.write(`${printable(line)}\n`);
}

/** For what a script may read back: JSON, or a value that the user stored. */
export function printExactly(text: string): void {
  process.stdout.write(`${text}\n`);
}

export function printJson(value: unknown): void {
  printExactly(stringifyExactly(value, 2));
}

export function say(line: string): void {
  setStatusLine('');
  process.stderr.write(`${printable(line)}\n`);
}

export function printResult(options: OutputOptions, value: unknown, text: string): void {
  if (options.output === 'json') printJson(value);
  else print(text);
}

export function printTable<Row>(options: OutputOptions, rows: Row[], columns: Columns<Row>): void {
  if (options.output === 'json') printJson(rows);
  else formatTable(rows, columns).forEach(print);
}

export function formatTable<Row>(rows: Row[], columns: Columns<Row>): string[] {
  const headings = Object.keys(columns);
  const lines = [
    headings,
    ...rows.map((row) =>
      Object.values(columns).map((cell) => String(cell(row) ?? '').replace(/\p{Cc}+/gu, ' ')),
    ),
  ];
  const widths = headings.map((_, column) =>
    lines.reduce((width, line) => Math.max(width, line[column]!.length), 0),
  );
  return lines.map((line) =>
    line
      .map((cell, column) => cell.padEnd(widths[column]!))
      .join('  ')
      .trimEnd(),
  );
}

export function warn(line: string): void {
  say(`warning: ${line}`);
}
