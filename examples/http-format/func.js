// The http format with no FDK: stdin and stdout are one HTTP/1.1 connection that stays open.
const { createServer } = require('node:http');
const { Duplex } = require('node:stream');
const { text } = require('node:stream/consumers');

const server = createServer({ requireHostHeader: false }, async (request, response) => {
  // stdout carries the responses, so the log goes to stderr.
  console.error(`serving ${request.headers.fn_call_id}`);
  const body = await text(request);
  response.setHeader('Content-Type', 'application/json');
  response.end(JSON.stringify({ method: request.method, url: request.url, body }));
});

server.emit('connection', Duplex.from({ readable: process.stdin, writable: process.stdout }));
