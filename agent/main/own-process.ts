import type { Program } from '../handover/keeper';
import type { Identity } from '../handover/messages';
import type { Predecessor } from '../handover/predecessor';
import type { Successor } from '../handover/successor';
import type { DataFolder } from './data-folder';

/** What an agent has if it runs as a process of its own, and so can be replaced by another. */
export interface OwnProcess {
  folder: DataFolder;
  fixed: Identity['fixed'];
  /** How to start it anew, with its settings as they are now. `installed` is in place of its own Node and script. */
  program(installed?: string[]): Program;
  /** Present if it replaces an agent that runs, with what that has said of itself. */
  predecessor?: Predecessor;
  identity?: Identity;
  /** Is told at the moment from which the successor is the agent. */
  onReplaced(successor: Successor): void;
}
