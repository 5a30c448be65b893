const express = require('express');

const app = express().use(express.json());

app.get('/', (_request, response) => response.redirect('/hello/World'));
app.get('/hello/:name', (request, response) => {
  response.cookie('visitor', request.params.name).json({ message: `Hello ${request.params.name}` });
});
app.post('/', (request, response) => response.json({ received: request.body }));

app.listen(process.env.PORT ?? 3000);
