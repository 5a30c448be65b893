import type { PayloadFormat } from '../../../common';

// A SAM template or a serverless.yml, read into the terms that they share.

export interface Route {
  /** `ANY`, or a method in upper case. */
  method: string;
  /** As API Gateway writes it, such as `/users/{id}`. A function URL has none. */
  path?: string;
  format: PayloadFormat;
  /** What checks its callers on AWS, such as an authorizer. */
  guard?: string;
}

export interface Schedule {
  /** `rate(…)` or `cron(…)`. */
  expression: string;
  timezone?: string;
}

export interface LambdaFunction {
  /** Its key in the template. */
  id: string;
  description?: string;
  /** The folder of its code, relative to the template. */
  folder: string;
  inlineCode?: string;
  /** It runs an image: the one named, or with true the one that its folder's Dockerfile builds. */
  image?: string | true;
  runtime?: string;
  handler?: string;
  memory: number;
  timeout: number;
  tmpSize?: number;
  maxInstances?: number;
  environment: Record<string, string>;
  routes: Route[];
  schedules: Schedule[];
  /** What hotfn has no counterpart of, each by its name. */
  leftOut: string[];
}

export interface LambdaProject {
  name?: string;
  functions: LambdaFunction[];
  /** As a function's, for what belongs to none. */
  leftOut: string[];
}

export type Fields = Record<string, unknown>;

export function fieldsOf(value: unknown): Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
    ? (value as Fields)
    : {};
}

export function listOf(value: unknown): unknown[] {
  return value === undefined || value === null ? [] : [value].flat();
}

/** Gives a value as text, or undefined if only AWS could work it out. */
export type Resolver = (value: unknown) => string | undefined;

export function plainText(value: unknown): string | undefined {
  const isPlain =
    typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
  return isPlain ? String(value) : undefined;
}

/** Reads the values of one function, and notes each that it cannot resolve. */
export class Reader {
  readonly leftOut: string[] = [];
  readonly #resolve: Resolver;

  constructor(resolve: Resolver) {
    this.#resolve = resolve;
  }

  text(name: string, value: unknown): string | undefined {
    if (value === undefined || value === null) return undefined;
    const text = this.#resolve(value);
    if (text === undefined) this.leftOut.push(`${name}, which is ${JSON.stringify(value)}`);
    return text;
  }

  number(name: string, value: unknown): number | undefined {
    const text = this.text(name, value);
    if (text === undefined) return undefined;
    if (/^\d+$/.test(text)) return Number(text);
    this.leftOut.push(`${name}, which is not a whole number: ${text}`);
    return undefined;
  }

  environment(variables: Fields): Record<string, string> {
    const entries = Object.entries(variables).flatMap(([name, value]): [string, string][] => {
      const text = this.text(`the variable ${name}`, value);
      return text === undefined ? [] : [[name, text]];
    });
    return Object.fromEntries(entries);
  }

  /** Notes every key of `fields` that is not among those that are `read`. */
  others(fields: Fields, read: string[], where = ''): void {
    for (const [key, value] of Object.entries(fields))
      if (!read.includes(key)) this.leftOut.push(where + describeKey(key, value));
  }
}

/** Layers and IAM are named more fully, since they are what a function most often cannot do without. */
export function describeKey(key: string, value: unknown): string {
  if (/^(Policies|Role|PermissionsBoundary|iam|iamRoleStatements|role)$/.test(key))
    return `${key} (IAM): give it AWS credentials as secrets, if it calls AWS`;
  if (!/^layers$/i.test(key)) return key;
  const names = Array.isArray(value)
    ? value.map(
        (layer) => plainText(layer) ?? plainText(fieldsOf(layer).Ref) ?? JSON.stringify(layer),
      )
    : Object.keys(fieldsOf(value));
  return `${key} ${names.join(', ')}: add their code to its folder or its dependencies`;
}
