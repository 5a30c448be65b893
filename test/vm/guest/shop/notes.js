// A server that keeps one note in its volume. `instance` tells one run of it from another.
const { randomUUID } = require('node:crypto');
const { existsSync, readFileSync, writeFileSync } = require('node:fs');
const { createServer } = require('node:http');
const { text } = require('node:stream/consumers');

const FILE = '/data/note';
const instance = randomUUID();

createServer(async (req, res) => {
  const body = await text(req);
  if (req.url === '/exhaust-memory') for (const held = []; ;) held.push(Buffer.alloc(1 << 24, 1));
  if (req.method === 'PUT') writeFileSync(FILE, body, { flush: true });
  res.end(JSON.stringify({ instance, note: existsSync(FILE) ? readFileSync(FILE, 'utf8') : null }));
}).listen(process.env.PORT);
