import { run } from '../support/processes';
import { generate, initAndDeploy } from './support';
import { writeFolder } from '../support/deploy-folder';

const SERVER = `import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';

const sessions = new Map();

async function open() {
  const server = new McpServer({ name: 'counter', version: '1' }, { capabilities: { logging: {} } });
  let count = 0;
  server.registerTool('count', {}, async () => {
    await server.server.sendLoggingMessage({ level: 'info', data: ++count });
    return { content: [{ type: 'text', text: String(count) }] };
  });
  const transport = new StreamableHTTPServerTransport({
    sessionIdGenerator: randomUUID,
    onsessioninitialized: (id) => sessions.set(id, transport),
  });
  await server.connect(transport);
  return transport;
}

createServer(async (req, res) => {
  const id = req.headers['mcp-session-id'];
  const transport = id ? sessions.get(id) : await open();
  if (transport) await transport.handleRequest(req, res);
  else res.writeHead(404).end();
}).listen(process.env.PORT);
`;

/** It says nothing for ten minutes between two calls. A notice comes on the session's own stream. */
const CLIENT = `import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';

const seen = { counts: [], notices: [], errors: [] };
const client = new Client({ name: 'test', version: '1' });
client.onerror = (error) => seen.errors.push(error.message);
client.fallbackNotificationHandler = async ({ params }) => seen.notices.push(params.data);
await client.connect(new StreamableHTTPClientTransport(new URL(process.argv[2])));
for (const ms of [2000, 605_000]) {
  await sleep(ms);
  seen.counts.push((await client.callTool({ name: 'count' })).content[0].text);
}
await sleep(2000);
console.log(JSON.stringify(seen));
process.exit();
`;

test('an MCP server on the official SDK keeps a quiet session for ten minutes', async () => {
  const dir = await generate(
    'mcp',
    `mkdir mcp; cd mcp; npm init -y; npm pkg set type=module scripts.start="node server.js"
npm install @modelcontextprotocol/sdk zod`,
  );
  const { url } = await initAndDeploy(writeFolder({ 'server.js': SERVER }, dir));
  await run('npm', ['ci'], { cwd: writeFolder({ 'client.js': CLIENT }, dir) });
  const { stdout, stderr } = await run('node', ['client.js', `${url}mcp`], { cwd: dir });
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual({ counts: ['1', '2'], notices: [1, 2], errors: [] });
});
