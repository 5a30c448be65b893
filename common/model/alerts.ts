// What `/v2/apps/{id}/alerts` answers, for the CLI and the console.

export interface Webhook {
  /** The workflow that posts to it has this name. */
  name: string;
  function_id: string;
  /** The rest of its URL is secret. */
  host: string;
  created_at: string;
}

/** Something that went wrong, and has not ended yet. */
export interface OpenIncident {
  id: string;
  /** The type of the event that announced it. */
  type: string;
  function?: string;
  text: string;
  started_at: string;
}

export interface AlertList {
  items: Webhook[];
  incidents: OpenIncident[];
}
