import { createSocket } from 'node:dgram';
import { connect, type Socket } from 'node:net';
import { hostname } from 'node:os';
import { connect as connectTls } from 'node:tls';
import { hostOf, type LogLine, MB, type Target } from '../../common';

const IDLE_MS = 60_000;
const RECONNECT_MS = 1000;
const BACKLOG_BYTES = 1 * MB;
/** The user facility, at the severities `info` and `err`. */
const PRIORITY = { stdout: 14, stderr: 11, agent: 11 };

interface Sender {
  send(message: string): void;
  close(): void;
}

/** Sends log lines to apps' `syslog_url`s, as RFC 5424. A server that is unavailable misses them. */
export class Syslog {
  readonly #senders = new Map<string, { sender: Sender; expiry: NodeJS.Timeout }>();
  readonly #host = hostname();

  send(url: string, { app, fn }: Target, { stream, time, call_id, line }: LogLine): void {
    // Fn's tag, which people's filters match.
    const tag = `app_id=${app.id},fn_id=${fn.id}`;
    const stamp = new Date(time).toISOString();
    const message = `<${PRIORITY[stream]}>1 ${stamp} ${this.#host} ${tag} - ${call_id ?? '-'} - ${line}`;
    this.#senderFor(url).send(message);
  }

  close(): void {
    for (const { sender } of this.#senders.values()) sender.close();
  }

  #senderFor(url: string): Sender {
    const open = this.#senders.get(url);
    if (open) {
      open.expiry.refresh();
      return open.sender;
    }
    const address = new URL(url);
    const sender = address.protocol === 'udp:' ? datagramSender(address) : streamSender(address);
    const expiry = setTimeout(() => {
      this.#senders.delete(url);
      sender.close();
    }, IDLE_MS).unref();
    this.#senders.set(url, { sender, expiry });
    return sender;
  }
}

function datagramSender(url: URL): Sender {
  const socket = createSocket(url.hostname.startsWith('[') ? 'udp6' : 'udp4').unref();
  let unsent = 0;
  socket.on('error', () => {});
  return {
    send(message) {
      if (unsent > BACKLOG_BYTES) return;
      unsent += message.length;
      socket.send(message, Number(url.port) || 514, hostOf(url), () => (unsent -= message.length));
    },
    close: () => socket.close(),
  };
}

function streamSender(url: URL): Sender {
  const isTls = url.protocol === 'tcp+tls:';
  const server = { host: hostOf(url), port: Number(url.port) || (isTls ? 6514 : 514) };
  let socket: Socket | undefined;
  let nextAttempt = 0;
  return {
    send(message) {
      if (!socket?.writable && Date.now() >= nextAttempt) {
        nextAttempt = Date.now() + RECONNECT_MS;
        if (url.protocol === 'unix:') socket = connect(url.pathname);
        else socket = isTls ? connectTls(server) : connect(server);
        socket
          .on('error', () => {})
          .resume()
          .unref();
      }
      if (!socket?.writable || socket.writableLength > BACKLOG_BYTES) return;
      // RFC 5425 counts octets; plain TCP and unix sockets end each message with a line feed.
      socket.write(isTls ? `${Buffer.byteLength(message)} ${message}` : `${message}\n`);
    },
    close: () => socket?.end(),
  };
}
