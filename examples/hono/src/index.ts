import { Hono } from 'hono';
import { streamSSE } from 'hono/streaming';

const app = new Hono();

app.get('/hello/:name', (c) => c.json({ message: `Hello ${c.req.param('name')}` }));

// `hotfn invoke`, the queue and schedules POST to /.
app.post('/', async (c) => {
  const { name } = await c.req.json<{ name: string }>();
  return c.json({ message: `Hello ${name}` });
});

app.get('/clock', (c) =>
  streamSSE(c, async (stream) => {
    for (let tick = 0; tick < 10 && !stream.aborted; tick++) {
      await stream.writeSSE({ data: new Date().toISOString() });
      await stream.sleep(1000);
    }
  }),
);

export default app;
