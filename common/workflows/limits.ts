import { KB, MB } from '../model/limits';

/** docs/reference/workflows.md lists these. */
export const WORKFLOW_LIMITS = {
  documentBytes: 256 * KB,
  /** Any one value, as JSON: an input, an output, the context or a call's body. */
  valueBytes: 8 * MB,
  /** All the values that one run makes, the bodies of its calls included. */
  runBytes: 512 * MB,
  expressionMs: 5000,
  steps: 100_000,
  /** The steps of one run that have begun and not ended. */
  openSteps: 5000,
  /** How deep tasks may lie inside each other. */
  depth: 64,
  concurrency: 1000,
  /** The runs that one run could have under way at once, through workflows that call workflows. */
  breadth: 10_000,
  eventsPerListen: 1000,
  eventBytes: 1 * MB,
  eventsPerRequest: 100,
  /** The unfinished runs of one workflow. */
  runs: 1_000_000,
  durationDays: 3650,
};
