import type { FormatName } from '../../common';
import { defaultFormat } from './default';
import type { Format } from './format';
import { httpFormat } from './http';
import { httpStreamFormat } from './http-stream';
import { jobFormat } from './job';
import { jsonFormat } from './json';
import { lambdaFormat } from './lambda/format';
import { portFormat } from './port';
import { workerFormat } from './worker';

export const formats: Record<FormatName, Format> = {
  'http-stream': httpStreamFormat,
  default: defaultFormat,
  json: jsonFormat,
  http: httpFormat,
  port: portFormat,
  worker: workerFormat,
  job: jobFormat,
  lambda: lambdaFormat,
};
