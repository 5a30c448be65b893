import type { ComponentChildren } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { useMay } from '../data/agent';
import { refresh, RequestError } from '../data/api';
import { Cell } from '../data/cell';
import { plainText } from '../logic/plain-text';
import { isRepeatedClick } from './controls';

/** The failure of a change whose dialog was closed, or whose page was left, before it ended. */
export const lateFailure = new Cell<{ title: string; problem: string } | undefined>(undefined);

interface ActionProps {
  label: string;
  question: string;
  /** The title of its failure, which may be shown on another page. */
  failure: string;
  /** What will happen. */
  children: ComponentChildren;
  disabled?: boolean;
  run: () => Promise<unknown>;
}

function describeFailure(error: unknown): string {
  const message = plainText((error as Error).message);
  const isUnknown = error instanceof RequestError && error.isOutage && error.code !== 'wrong_key';
  return isUnknown ? `No answer came, so the change may have been made.\n${message}` : message;
}

/** A button for a change. It asks first, and says why the change failed. A token that may only read gets none. */
export function Action({ label, question, failure, children, disabled, run }: ActionProps) {
  const dialog = useRef<HTMLDialogElement>(null);
  const [state, setState] = useState<{ isBusy?: boolean; problem?: string }>({});
  if (!useMay('deploy')) return null;

  const open = (): void => {
    setState({});
    // The question must be about how things stand now, and a finished call is seldom read again.
    refresh();
    dialog.current?.showModal();
  };
  const confirm = async (): Promise<void> => {
    setState({ isBusy: true });
    lateFailure.set(undefined);
    try {
      await run();
      setState({});
      dialog.current?.close();
    } catch (error) {
      const problem = describeFailure(error);
      const isSeen = dialog.current?.open;
      setState(isSeen ? { problem } : {});
      if (!isSeen) lateFailure.set({ title: failure, problem });
    }
  };
  const text = state.isBusy ? 'Working…' : label;
  return (
    <>
      <button type="button" disabled={disabled || state.isBusy} onClick={open}>
        {text}
      </button>
      <dialog ref={dialog} aria-label={question}>
        <h2>{question}</h2>
        <p>{children}</p>
        {state.problem && (
          <pre class="error" role="alert">
            {state.problem}
          </pre>
        )}
        <footer>
          <button type="button" onClick={() => dialog.current?.close()}>
            Close
          </button>
          <button
            type="button"
            class="primary"
            disabled={state.isBusy}
            onClick={(event) => isRepeatedClick(event) || void confirm()}
          >
            {text}
          </button>
        </footer>
      </dialog>
    </>
  );
}
