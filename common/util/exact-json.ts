// JSON.parse rounds a number such as 12345678901234567890 to the nearest double. These functions keep
// its digits, for users' data that is only passed on or shown. The console uses them too.

/** A value that is written out as this JSON text, unchanged. */
export class RawJson {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** A double holds any number of up to 15 digits that has no exponent. */
const MAY_BE_ROUNDED = /\d(?:[\d.]{15}|[eE])/;

/** No text can know this beforehand, so a string that starts with it is one of ours. */
const newMarker = (): string => crypto.getRandomValues(new Uint32Array(4)).join('-') + ':';

/** As JSON.parse, but a number that a double would change becomes a RawJson. */
export function parseExactly(text: string): unknown {
  const value: unknown = JSON.parse(text);
  const marker = newMarker();
  let marked = '';
  let copied = 0;
  for (const { 0: number, index } of numbersIn(text)) {
    if (!MAY_BE_ROUNDED.test(number) || String(Number(number)) === number) continue;
    marked += `${text.slice(copied, index)}"${marker}${number}"`;
    copied = index + number.length;
  }
  if (copied === 0) return value;
  return JSON.parse(marked + text.slice(copied), (_key, member: unknown) =>
    typeof member === 'string' && member.startsWith(marker)
      ? new RawJson(member.slice(marker.length))
      : member,
  );
}

/** As JSON.stringify, for a value that may hold a RawJson. */
export function stringifyExactly(value: unknown, indent?: number): string {
  const marker = newMarker();
  const texts: string[] = [];
  const mark = (_key: string, member: unknown): unknown =>
    member instanceof RawJson ? `${marker}${texts.push(member.text) - 1}` : member;
  const json = JSON.stringify(value, mark, indent);
  if (texts.length === 0) return json;
  return json.replace(RegExp(`"${marker}(\\d+)"`, 'g'), (_, at) => texts[Number(at)] as string);
}

/** The numbers in valid JSON, outside its strings. */
function* numbersIn(text: string): Generator<RegExpExecArray> {
  let isInString = false;
  for (const match of text.matchAll(/\\.|"|-?\d[\d.eE+-]*/g)) {
    if (match[0] === '"') isInString = !isInString;
    else if (!isInString) yield match;
  }
}
