/* eslint-disable no-control-regex */

/** A control sequence such as a colour, a string such as a link or a title, or a short escape. */
const ESCAPES = /\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[ -/]*[0-~])/g;

/** A program's output without the codes that are meant for a terminal. */
export function plainText(text: string): string {
  return text.replace(ESCAPES, '');
}
