import {
  type Detail,
  hasType,
  isObject,
  JsonGauge,
  mismatch,
  type Parameter,
  reviveBuffer,
  toHttpValue,
  tryJson,
  type Type,
} from '../../../common';
import type { Arguments } from './arguments';

const BOOLEANS = new Map([
  ['t', true],
  ['true', true],
  ['f', false],
  ['false', false],
]);

/**
 * Converts the arguments and fills in the defaults, in place. Returns the `details` of a
 * ParameterError if any argument is missing or has the wrong type.
 */
export function checkArguments(
  params: Parameter[],
  { values, convert }: Arguments,
): Record<string, Detail> | undefined {
  const faults: [string, Detail][] = [];
  const gauge = new JsonGauge();
  for (const { name, type, defaultValue } of params) {
    let value = values.get(name);
    if (value === undefined) value = defaultValue;
    else if (convert && typeof value === 'string') value = fromText(value, type, gauge);
    if (type === 'buffer') value = reviveBuffer(value);
    values.set(name, value);

    if (value === undefined) {
      faults.push([name, { message: `${name} is required`, required: true }]);
    } else if (!hasType(value, type) && !(value === null && defaultValue === null)) {
      faults.push([name, mismatch(value, type)]);
    } else if (type === 'object.http' && isObject(value)) {
      const problem = toHttpValue(value);
      if (typeof problem === 'string') faults.push([name, mismatch(value, type, problem)]);
    }
  }
  return faults.length > 0 ? Object.fromEntries(faults) : undefined;
}

/** Text that does not convert is returned as it is, and so fails the check as a string. */
function fromText(text: string, type: Type, gauge: JsonGauge): unknown {
  switch (type) {
    case 'string':
    case 'any':
      return text;
    case 'boolean':
      return BOOLEANS.get(text.trim().toLowerCase()) ?? text;
    case 'number':
    case 'float':
    case 'integer':
      return text.trim() !== '' && Number.isFinite(Number(text)) ? Number(text) : text;
    default: {
      const parsed = tryJson(Buffer.from(text), gauge);
      return parsed === undefined ? text : parsed;
    }
  }
}
