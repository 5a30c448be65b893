import type { Fn } from '../../common';
import type { View } from '../catalog/view';

const LONGEST = 300;

/** A command as it would be typed, without the values of the app's secrets and config. */
export function describeCommand(view: View, fn: Fn, command: string[]): string {
  const config = { ...view.app(fn.app_id).config, ...fn.config };
  const values = [...view.redactor(fn.app_id).secrets, ...Object.values(config)];
  const redact = view.keys.redactor(values);
  // The redactor passes over a very short value, since that would match parts of other words.
  const words = command.map((word) =>
    word && values.includes(word) ? '[redacted]' : redact(word),
  );
  const text = words
    .map((word) => (/^[^\s"']+$/.test(word) ? word : JSON.stringify(word)))
    .join(' ');
  return text.length > LONGEST ? `${text.slice(0, LONGEST)}…` : text;
}
