import { isRepeatedClick, Select } from '../../components/controls';
import { useCell } from '../../data/cell';
import { type Draft, hasBody, routeFields, type Tester } from '../../data/test-calls';
import type { Trigger } from '../../data/types';

const METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'HEAD', 'OPTIONS'];
const BLANK = { headers: 'Content-Type: application/json', body: '{}', queue: false };

interface Props {
  tester: Tester;
  triggers: Trigger[];
  isJob: boolean;
}

export function TestForm({ tester, triggers, isJob }: Props) {
  const draft = useCell(tester.draft) ?? { ...BLANK, ...routeFields(triggers[0]) };
  const isBusy = useCell(tester.attempt).stopWaiting !== undefined;
  const edit = (changed: Partial<Draft>): void => tester.draft.set({ ...draft, ...changed });
  const field = (name: 'host' | 'path' | 'headers' | 'body') => ({
    value: draft[name],
    spellcheck: false,
    onInput: ({ currentTarget }: { currentTarget: { value: string } }) =>
      edit({ [name]: currentTarget.value }),
  });
  const triggerOf = (id: string) => triggers.find((one) => one.id === id);
  const routes = triggers.map(({ id, host = '', source }): [string, string] => [
    id,
    `Trigger ${host}${source}`,
  ]);
  return (
    <form
      onSubmit={(event) => {
        event.preventDefault();
        void tester.send(draft);
      }}
      onKeyDown={(event) => {
        if (event.key !== 'Enter') return;
        const isShortcut = event.ctrlKey || event.metaKey;
        // A key that is held down must not send the call again and again.
        if (isShortcut || (event.repeat && !(event.target instanceof HTMLTextAreaElement)))
          event.preventDefault();
        if (isShortcut && !event.repeat) event.currentTarget.requestSubmit();
      }}
    >
      {(routes.length > 0 || draft.triggerId) && (
        <Select
          label="Route"
          value={draft.triggerId}
          options={[...routes, ['', 'Direct invocation']]}
          onChange={(id) => edit(routeFields(triggerOf(id)))}
        />
      )}
      {draft.triggerId && (
        <div class="request-line">
          <Select
            label="Method"
            value={draft.method}
            options={METHODS.map((one) => [one, one])}
            onChange={(method) => edit({ method })}
          />
          {triggerOf(draft.triggerId)?.host && (
            <input aria-label="Host" required {...field('host')} />
          )}
          <input
            aria-label="Path"
            required
            pattern="/.*"
            title="A path, from its first /"
            {...field('path')}
          />
        </div>
      )}
      <label>
        Headers
        <textarea rows={2} {...field('headers')} />
      </label>
      <label hidden={!hasBody(draft)}>
        Body
        <textarea rows={8} {...field('body')} />
      </label>
      <footer>
        <button
          class="primary"
          title="Ctrl+Enter"
          aria-disabled={isBusy}
          onClick={(event) => isRepeatedClick(event) && event.preventDefault()}
        >
          Send
        </button>
        {isJob && <span class="muted">A job is always queued, and the body is its stdin.</span>}
        {!draft.triggerId && !isJob && (
          <label class="inline">
            <input
              type="checkbox"
              checked={draft.queue}
              onChange={(event) => edit({ queue: event.currentTarget.checked })}
            />{' '}
            Queue it, and do not wait
          </label>
        )}
      </footer>
    </form>
  );
}
