import { useState } from 'preact/hooks';
import { Select } from '../../components/controls';
import type { Trigger } from '../../data/types';

const METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'HEAD', 'OPTIONS'];

function parseHeaders(text: string): [string, string][] {
  return text
    .split('\n')
    .filter((line) => line.trim())
    .map((line) => {
      const at = line.indexOf(':');
      if (at < 1) throw new Error(`A header must be "Name: value", and this is not: ${line}`);
      return [line.slice(0, at).trim(), line.slice(at + 1).trim()];
    });
}

/** `onSend` gets a function that describes the call, or throws what is wrong with it. */
export function TestForm({
  triggers,
  onSend,
}: {
  triggers: Trigger[];
  onSend: (describe: () => object) => void;
}) {
  const [triggerId, setTriggerId] = useState(triggers[0]?.id ?? '');
  const trigger = triggers.find(({ id }) => id === triggerId);
  const [method, setMethod] = useState(trigger?.source.endsWith('*') ? 'GET' : 'POST');
  const hasBody = !trigger || !['GET', 'HEAD'].includes(method);
  const routes = triggers.map(({ id, host = '', source }): [string, string] => [
    id,
    `Trigger ${host}${source}`,
  ]);

  const send = (form: HTMLFormElement): void => {
    const fields = Object.fromEntries(new FormData(form)) as Record<string, string | undefined>;
    onSend(() => ({
      http: trigger && { method, host: fields.host, path: fields.path },
      headers: parseHeaders(fields.headers ?? ''),
      body: fields.body ?? '',
      queue: fields.queue !== undefined,
    }));
  };
  return (
    <form
      onSubmit={(event) => {
        event.preventDefault();
        send(event.currentTarget);
      }}
      onKeyDown={(event) => {
        if (event.key === 'Enter' && (event.ctrlKey || event.metaKey))
          event.currentTarget.requestSubmit();
      }}
    >
      {routes.length > 0 && (
        <Select
          label="Route"
          value={triggerId}
          options={[...routes, ['', 'Direct invocation']]}
          onChange={setTriggerId}
        />
      )}
      {trigger && (
        <div class="request-line" key={trigger.id}>
          <Select
            label="Method"
            value={method}
            options={METHODS.map((one) => [one, one])}
            onChange={setMethod}
          />
          {trigger.host && (
            <input
              name="host"
              aria-label="Host"
              required
              defaultValue={trigger.host.replace('*', 'www')}
            />
          )}
          <input
            name="path"
            aria-label="Path"
            required
            pattern="/.*"
            title="A path, from its first /"
            defaultValue={trigger.source.replace(/\*$/, '')}
          />
        </div>
      )}
      <label>
        Headers
        <textarea
          name="headers"
          rows={2}
          spellcheck={false}
          defaultValue="Content-Type: application/json"
        />
      </label>
      <label hidden={!hasBody}>
        Body
        <textarea name="body" rows={8} spellcheck={false} disabled={!hasBody} defaultValue="{}" />
      </label>
      <footer>
        <button class="primary" title="Ctrl+Enter">
          Send
        </button>
        {!trigger && (
          <label class="inline">
            <input type="checkbox" name="queue" /> Queue it, and do not wait
          </label>
        )}
      </footer>
    </form>
  );
}
