import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { serveSite } from './server';
import { Site } from './site';

// The server of `runtime: static`. The build puts site.json and public/ in its working folder.

const { spa } = JSON.parse(readFileSync('site.json', 'utf8')) as { spa: boolean };
const server = createServer(serveSite(new Site('public', spa)));
// The agent decides when a connection has been idle for too long.
server.keepAliveTimeout = 0;
server.listen(Number(process.env.PORT ?? 8080), '127.0.0.1');
process.once('SIGTERM', () => server.close(() => process.exit()));
