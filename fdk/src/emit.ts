import { postToAgent } from './agent-socket';

export interface EmitOptions {
  /** What the event is about, such as an order's id. */
  subject?: string;
  /** An event with the `source` and `id` of an earlier one starts no second call. */
  id?: string;
  /** `/APP/FUNCTION` when absent. */
  source?: string;
}

/**
 * Sends a CloudEvent to the app's event triggers and listening workflows, and needs
 * `service_account: true`. It resolves with the event's id once the event is stored.
 */
export type Emit = (type: string, data?: unknown, options?: EmitOptions) => Promise<string>;

/** The `emit` of the call that has this token. */
export function emitAs(token: string | undefined): Emit {
  return async (type, data, { subject, id, source } = {}) => {
    const { FN_AGENT_SOCKET, FN_APP_NAME, FN_FN_NAME } = process.env;
    if (!FN_AGENT_SOCKET || token === undefined) {
      throw new Error('to send an event, write `service_account: true` in func.yml');
    }
    const payload =
      data instanceof Uint8Array ? { data_base64: Buffer.from(data).toString('base64') } : { data };
    const event = { type, source: source ?? `/${FN_APP_NAME}/${FN_FN_NAME}`, subject, id };
    const headers = ['Content-Type', 'application/cloudevents+json'];
    const json = JSON.stringify({ ...event, ...payload });
    const { status, body } = await postToAgent('/events', token, headers, json);
    const answer = JSON.parse(body.toString()) as { message: string; events: [{ id: string }] };
    if (status === 202) return answer.events[0].id;
    throw new Error(`sending the event ${type} failed with status ${status}: ${answer.message}`);
  };
}
