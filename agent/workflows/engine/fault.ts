import { type ErrorKind, type Problem, standardProblem } from '../../../common/workflows';

/** An error of the DSL, on its way to a `catch` or to the end of the run. */
export class Fault extends Error {
  override name = 'Fault';
  readonly problem: Problem;
  /** What a function threw or a server said. The workflow and its operators see it; callers do not. */
  inside: string | undefined;
  /** The run has met one of its limits, which no `catch` can lift. */
  isFatal = false;

  constructor(problem: Problem, inside?: string) {
    super(problem.title);
    this.problem = problem;
    this.inside = inside;
  }

  static of(kind: ErrorKind, detail: string, status?: number, inside?: string): Fault {
    return new Fault(standardProblem(kind, detail, status), inside);
  }

  static overLimit(detail: string): Fault {
    return Object.assign(Fault.of('runtime', detail), { isFatal: true });
  }

  /** The problem, with what callers are not told. */
  get whole(): Problem {
    return this.inside ? { ...this.problem, detail: this.inside } : this.problem;
  }
}
