import { createInterface } from 'node:readline';
export interface PullProgress {
  status?: string;
  /** The layer's. */
  id?: string;
  progress?: string;
}

export interface ProgressEvent extends PullProgress {
  stream?: string;
}

/** Follows a build, import or pull to its end. The engine reports failure inside a 200 stream. */
export async function followProgress(
  stream: NodeJS.ReadableStream,
  onEvent: (event: ProgressEvent) => void = () => {},
): Promise<void> {
  for await (const line of createInterface({ input: stream, crlfDelay: Infinity })) {
    if (line.trim() === '') continue;
    const event = JSON.parse(line) as ProgressEvent & { error?: string };
    if (event.error) throw new Error(event.error.trim());
    onEvent(event);
  }
}
