import type { FormatName } from '../../common';
import { defaultFormat } from './default';
import type { Format } from './format';
import { httpFormat } from './http';
import { httpStreamFormat } from './http-stream';
import { jsonFormat } from './json';
import { portFormat } from './port';

export const formats: Record<FormatName, Format> = {
  'http-stream': httpStreamFormat,
  default: defaultFormat,
  json: jsonFormat,
  http: httpFormat,
  port: portFormat,
};
