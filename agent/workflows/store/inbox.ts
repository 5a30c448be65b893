import { sql } from 'kysely';
import { KB, MB, toBuffer } from '../../../common';
import type { Db } from '../../database/database';
import { decodeHead } from '../../database/heads';
import type { Message } from './run-rows';

/** The most that one turn is given. */
const INBOX = { messages: 1000, bytes: 16 * MB };
/** A message up to this size is read together with its head. */
const SMALL_BYTES = 4 * KB;

/** The messages that a run is given for one turn. */
export interface Inbox {
  messages: (Message & { seq: number })[];
  /** It has further messages. */
  hasMore: boolean;
  /** Every message that was sent before this time is among them. */
  readUntil: number;
}

export async function loadInbox(db: Db, runId: string): Promise<Inbox> {
  const now = db.now();
  const withEvents = db
    .selectFrom('workflow_messages as message')
    .leftJoin('workflow_events as event', 'event.id', 'message.event_id');
  const isTaken = sql<boolean>`exists (select 1 from workflow_kept_events as kept
    cross join workflow_taken_events as taken
    where kept.id = message.event_id and taken.run_id = message.run_id and taken.digest = kept.digest)`;
  const body = sql<Uint8Array | null>`case when event.id is null then message.body
    when not ${isTaken} then event.body end`;
  const small = sql<Uint8Array | null>`case when size <= ${sql.lit(SMALL_BYTES)} then ${body} end`;
  const all = await withEvents
    .select(['seq', 'sent_at', 'size', 'head', small.as('body')])
    .where('run_id', '=', runId)
    .orderBy('seq')
    .limit(INBOX.messages + 1)
    .execute();
  let bytes = 0;
  const rows = all.slice(0, INBOX.messages).filter(({ size }) => (bytes += size) <= INBOX.bytes);
  const largeSeqs = rows.filter(({ size }) => size > SMALL_BYTES).map(({ seq }) => seq);
  const large = new Map<number, Uint8Array | null>();
  if (largeSeqs.length > 0) {
    const read = await withEvents
      .select(['seq', body.as('body')])
      .where('seq', 'in', largeSeqs)
      .execute();
    for (const row of read) large.set(row.seq, row.body);
  }
  // One that has gone meanwhile was consumed by another agent's turn, so this one will not be stored.
  const messages = rows
    .filter(({ seq, size }) => size <= SMALL_BYTES || large.has(seq))
    .map((row) => ({
      seq: row.seq,
      ...(decodeHead(row.head) as Pick<Message, 'head' | 'isSealed'>),
      body: toBuffer(row.body ?? large.get(row.seq) ?? new Uint8Array()),
      sentAt: row.sent_at ?? undefined,
    }));
  const unread = all[rows.length];
  return {
    messages,
    hasMore: messages.length < all.length,
    readUntil: unread ? (unread.sent_at ?? 0) : now,
  };
}

/** Messages can still come for a run that is over. One that is halted may yet want them. */
export async function setMessagesAside(db: Db, runId: string, isHalted: boolean): Promise<void> {
  if (!isHalted) await db.deleteFrom('workflow_messages').where('run_id', '=', runId).execute();
  else {
    const halted = db
      .selectFrom('workflow_runs')
      .select('id')
      .where('id', '=', runId)
      .where('status', '=', 'halted');
    await db
      .updateTable('workflow_messages')
      .set({ due_at: null })
      .where('run_id', 'in', halted)
      .where('due_at', 'is not', null)
      .execute();
  }
}
