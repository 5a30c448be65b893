#!/usr/bin/env node
import { describeError } from './errors';
import { say } from './output';
import { createProgram } from './program';

// A reader such as `head` may leave early, which is not a failure.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code === 'EPIPE') process.exit();
  throw error;
});

createProgram()
  .parseAsync()
  .catch((error: unknown) => {
    say(`hotfn: ${describeError(error)}`);
    process.exitCode = 1;
  });
