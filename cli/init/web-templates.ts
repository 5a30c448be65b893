// The code of the templates that are web apps.

export const HONO_INDEX = `import { Hono } from 'hono';

// The paths are those below the function's trigger.
const app = new Hono();

app.get('/', (c) => c.json({ message: 'Hello World' }));
app.get('/hello/:name', (c) => c.json({ message: \`Hello \${c.req.param('name')}\` }));

// \`hotfn invoke\`, the queue and schedules POST to /.
app.post('/', async (c) => {
  const body = await c.req.json<{ name?: string } | null>().catch(() => null);
  return c.json({ message: \`Hello \${body?.name ?? 'World'}\` });
});

export default app;
`;

export const EXPRESS_SERVER = `import express from 'express';

// The paths are those below the function's trigger.
const app = express();

app.get('/', (req, res) => res.json({ message: 'Hello World' }));
app.get('/hello/:name', (req, res) => res.json({ message: \`Hello \${req.params.name}\` }));

// \`hotfn invoke\`, the queue and schedules POST to /. The body is read as JSON, whatever its type.
app.post('/', express.json({ type: () => true }), (req, res) => {
  res.json({ message: \`Hello \${req.body?.name ?? 'World'}\` });
});

app.listen(process.env.PORT ?? 3000);
`;
