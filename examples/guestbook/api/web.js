const express = require('express');
const database = require('./database');
const redis = require('./redis');

const published = database.prepare(
  `select id, text from entries where state = 'published' order by id desc limit ?`,
);
const insert = database.prepare('insert into entries (text) values (?) returning id');
const app = express().use(express.json());

app.get('/healthz', (_request, response) => response.json(published.all(0)));
app.get('/entries', (_request, response) => response.json(published.all(1000)));
app.post('/entries', async (request, response) => {
  const text = request.body?.text;
  if (typeof text !== 'string' || text === '' || text.length > 500) {
    response.status(400).json({ message: 'text must have from 1 to 500 characters' });
    return;
  }
  const { id } = insert.get(text);
  await redis.lpush('new', id);
  response.status(201).json({ id });
});

const server = app.listen(process.env.PORT);
process.on('SIGTERM', () => server.close(() => process.exit()));
