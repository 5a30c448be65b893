/** An error of the DSL, which is a problem as RFC 9457 has it. */
export interface Problem {
  type: string;
  status: number;
  title?: string;
  detail?: string;
  /** The JSON Pointer of the task that it came from. */
  instance?: string;
}

const STATUSES = {
  configuration: 400,
  validation: 400,
  expression: 400,
  authorization: 403,
  timeout: 408,
  communication: 500,
  runtime: 500,
};
export type ErrorKind = keyof typeof STATUSES;

const STANDARD = 'https://serverlessworkflow.io/spec/1.0.0/errors/';
/** How the specification's examples and its conformance kit spell the same types. */
const ALIAS = 'https://serverlessworkflow.io/dsl/errors/types/';

export function standardProblem(kind: ErrorKind, detail: string, status = STATUSES[kind]): Problem {
  const title = `${kind.charAt(0).toUpperCase()}${kind.slice(1)} Error`;
  return { type: STANDARD + kind, status, title, detail };
}

export function isSameErrorType(a: string, b: string): boolean {
  return a.replace(ALIAS, STANDARD) === b.replace(ALIAS, STANDARD);
}
