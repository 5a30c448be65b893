import {
  asksToClose,
  type BodyLength,
  CANCEL,
  Chunks,
  type Dispatch,
  findHeader,
  FramingError,
  type HeaderList,
  HotfnError,
  HttpParser,
  isBodiless,
  isEventStream,
  KB,
  type MessageHandler,
  type ReplyHead,
  type ReplySink,
  tryJson,
  writeMessage,
} from '../../common';
import { functionError } from './failure';
import { type HeadReader, readStatus } from './reply-head';
import { clientGone, StreamedReply } from './streamed-reply';
import { Tunnel, type Wire } from './tunnel';
import { upload, uploadCut } from './upload';
import { SMALL_CHUNK_BYTES } from './window';
import { countExchange, writeWithOthers } from './write-batch';

/** A reply up to this size is held until whole, so that one cut short is still a clean error. */
const HELD_BYTES = 64 * KB;
const MAX_INTERIMS = 16;
/** Output in more parts than this at once is read in pauses, which slows the function and not the agent. */
const MANY_PARTS = 1000;
const PAUSE_MS = 20;
const NO_HEADERS: HeaderList = [];

/** What an exchange needs to know of its call. */
export interface Outgoing extends Pick<Dispatch, 'onClientGone'> {
  request: Pick<Dispatch['request'], 'method' | 'body' | 'length' | 'upgrade'>;
}

/** One HTTP request and its reply, with both bodies streamed under backpressure. */
export class HttpExchange implements MessageHandler {
  /** Whether the peer will take another request on this connection. */
  keepAlive = true;
  /** Whether any byte of the reply has come. */
  heard = false;
  /** Whether the whole request has been written. */
  sent = false;
  /** Set when the request is a HEAD. */
  answersHead = false;
  /** Those of the reply, as they came. */
  headers = NO_HEADERS;
  readonly #wire: Wire;
  readonly #sink: ReplySink;
  readonly #readHead: HeadReader;
  readonly #settle: (error?: Error) => void;
  #parser = new HttpParser(this);
  #status = 0;
  #head: ReplyHead | 'failed' | undefined;
  #length: number | undefined;
  /** The parts of the body in the output that is being read. */
  readonly #parts: Buffer[] = [];
  readonly #held = new Chunks();
  #interims = 0;
  #pause: NodeJS.Timeout | undefined;
  #stream: StreamedReply | undefined;
  #cleanups: (() => void)[] | undefined;
  #isPlainHttp = false;
  #mayUpgrade = false;
  #tunnel: Tunnel | undefined;
  #over = false;
  #onClientGone: Dispatch['onClientGone'];
  #cancellation: 'unwanted' | 'wanted' | 'sent' = 'unwanted';

  constructor(wire: Wire, sink: ReplySink, readHead: HeadReader, settle: (error?: Error) => void) {
    this.#wire = wire;
    this.#sink = sink;
    this.#readHead = readHead;
    this.#settle = settle;
    countExchange(1);
  }

  get isUpgraded(): boolean {
    return this.#tunnel !== undefined;
  }

  /** Whether the client has yet to take the reply so far, or to send more of its request. */
  get waitsForClient(): boolean {
    return (
      this.#stream?.client.writableNeedDrain || (!this.sent && !this.#wire.input.writableNeedDrain)
    );
  }

  /**
   * `head` is the request line and the headers, without framing. With `isPlainHttp` they are the
   * client's own, and no envelope around them.
   */
  send(head: string, { request, onClientGone }: Outgoing, isPlainHttp = false): void {
    const { method, body, length } = request;
    this.#isPlainHttp = isPlainHttp;
    if (isPlainHttp) {
      this.answersHead = method === 'HEAD';
      this.#mayUpgrade = request.upgrade === true;
      // A server learns that its client has left as it always does: its connection closes.
      const stopWatching = onClientGone?.(() =>
        this.#tunnel ? this.#close() : this.fail(clientGone()),
      );
      if (stopWatching) (this.#cleanups ??= []).push(stopWatching);
    }
    this.#onClientGone = onClientGone;
    const { input } = this.#wire;
    if (Buffer.isBuffer(body)) {
      const isBare = isPlainHttp && body.length === 0 && (method === 'GET' || method === 'HEAD');
      input.cork();
      if (isBare) input.write(`${head}\r\n`, 'latin1');
      else writeMessage(input, head, body);
      writeWithOthers(() => input.uncork());
      this.sent = true;
      return;
    }
    if (body.destroyed) return this.fail(uploadCut(body));
    const stop = upload(input, {
      head,
      body,
      length,
      onSent: () => (this.sent = true),
      onCut: (error) => this.fail(error),
    });
    (this.#cleanups ??= []).push(stop);
  }

  /** Takes output. Returns what follows the reply, if the reply ends in this chunk. */
  push(chunk: Buffer): Buffer | undefined {
    this.heard = true;
    try {
      if (this.#tunnel) {
        this.#tunnel.push(chunk);
        return undefined;
      }
      const used = this.#parser.push(chunk);
      if (this.#parts.length > 0) this.#takeParts(chunk.length);
      if (!this.#parser.done) return this.#passOn();
      if (this.#status >= 200) return chunk.subarray(used);
      if (this.#status === 101) return this.#upgrade(chunk.subarray(used));
      // An interim reply, such as 100 Continue.
      if (++this.#interims > MAX_INTERIMS) throw new FramingError('it is only interim replies');
      this.#parser = new HttpParser(this);
      return this.push(chunk.subarray(used));
    } catch (error) {
      return this.fail(error as Error);
    }
  }

  /** Whether the output's closing ends the reply, rather than cutting it short. */
  get endsAtClose(): boolean {
    return this.#parser.endsAtClose || this.isUpgraded;
  }

  /** Delivers the reply, once it has ended. */
  finish(): void {
    const head = this.#head;
    if (!head || this.#over) return;
    if (this.#tunnel) return this.#close();
    if (this.#cancellation === 'sent' && (head === 'failed' || this.#length === undefined)) {
      return this.fail(new HotfnError('cancelled', 'the client went away', { acknowledged: true }));
    }
    if (head === 'failed') return this.fail(functionError(tryJson(this.#held.join())));
    try {
      if (this.#stream) this.#stream.client.end();
      else this.#sink.whole(head, this.#held.join());
    } catch (error) {
      return this.fail(error as Error);
    }
    this.#close();
  }

  goAway(silentMs: number): void {
    if (!this.#tunnel?.goAway(silentMs)) return;
    this.fail(new HotfnError('cancelled', 'its container was replaced', { acknowledged: true }));
  }

  fail(error: Error): undefined {
    this.#close(error);
  }

  onStartLine(line: string): void {
    this.#status = readStatus(line, this.#isPlainHttp, this.#mayUpgrade);
    this.keepAlive = line.startsWith('HTTP/1.1');
  }

  onHeaders(headers: HeaderList, declared: number | 'chunked' | undefined): BodyLength {
    if (this.#status < 200 && this.#status !== 101) {
      if (findHeader(headers, 'fn-cancellable') === 'true') this.#watchClient();
      return 0;
    }
    this.headers = headers;
    const bodiless = this.answersHead || this.#status === 101 || isBodiless(this.#status);
    const length = bodiless ? 0 : (declared ?? 'until-close');
    // Some functions send the body that they declare where HTTP forbids one, and some do not.
    const unclear = length === 'until-close' || (bodiless && Boolean(declared));
    if (unclear || this.#status === 101 || asksToClose(headers)) this.keepAlive = false;
    this.#length = typeof length === 'number' ? length : undefined;
    this.#head = this.#readHead(
      this.#status,
      headers,
      this.answersHead && declared !== 'chunked' ? declared : undefined,
    );
    return length;
  }

  onBody(chunk: Buffer): void {
    this.#parts.push(chunk);
  }

  #upgrade(first: Buffer): undefined {
    const head = this.#head as ReplyHead;
    const client = this.#sink.upgrade?.(head);
    if (!client) throw new FramingError('it switches protocols, and its client cannot');
    this.#tunnel = new Tunnel(client, this.#wire, () => this.#close());
    if (first.length > 0) this.#tunnel.push(first);
  }

  #watchClient(): void {
    if (this.#cancellation !== 'unwanted' || !this.#onClientGone) return;
    this.#cancellation = 'wanted';
    (this.#cleanups ??= []).push(this.#onClientGone(() => this.cancel()));
  }

  /** The function then has until its deadline to end the call. A cut upload has failed it already. */
  cancel(): boolean {
    if (this.#cancellation === 'wanted' && !this.#over && this.sent) {
      this.#cancellation = 'sent';
      this.#wire.input.write(CANCEL, 'latin1');
    }
    return this.#cancellation === 'sent';
  }

  /** A part keeps alive all the output that it was cut from, so a lesser one is copied out. */
  #takeParts(outputBytes: number): void {
    const parts = this.#parts.splice(0);
    const [first] = parts as [Buffer];
    const isCheap = outputBytes <= SMALL_CHUNK_BYTES || 2 * first.length >= outputBytes;
    this.#take(parts.length === 1 && isCheap ? first : Buffer.concat(parts));
    if (parts.length < MANY_PARTS || this.#parser.done) return;
    const { output } = this.#wire;
    if (this.#pause) this.#pause.refresh();
    else {
      this.#pause = setTimeout(
        () => this.#stream?.client.writableNeedDrain || output.resume(),
        PAUSE_MS,
      );
      (this.#cleanups ??= []).push(() => {
        clearTimeout(this.#pause);
        output.resume();
      });
    }
    output.pause();
  }

  #take(chunk: Buffer): void {
    if (this.#stream) this.#stream.write(chunk);
    else if (this.#head !== 'failed' || this.#held.size < HELD_BYTES) this.#held.push(chunk);
  }

  /** Starts to stream a reply that is long, or of unknown length, and did not come at once. */
  #passOn(): undefined {
    const head = this.#head;
    if (!head || head === 'failed' || this.#stream) return;
    // A function's head waits for its body, so that a failure before that is still a clean error.
    if (this.#held.size === 0 && !this.#isPlainHttp && !isEventStream(head.headers)) return;
    if (this.#length !== undefined && this.#length <= HELD_BYTES) return;
    const client = this.#sink.stream(head, this.#length);
    this.#stream = new StreamedReply(client, this.#wire.output, this);
    this.#stream.start(this.#held.join());
  }

  #close(error?: Error): void {
    if (this.#over) return;
    this.#over = true;
    countExchange(-1);
    this.#cleanups?.forEach((cleanup) => cleanup());
    this.#stream?.close();
    this.#tunnel?.close();
    this.#settle(error);
  }
}
