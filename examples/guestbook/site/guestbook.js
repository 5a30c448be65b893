/* global document */
const form = document.querySelector('form');

async function show() {
  const entries = await (await fetch('/api/entries')).json();
  const items = entries.map(({ text }) =>
    Object.assign(document.createElement('li'), { textContent: text }),
  );
  document.querySelector('ul').replaceChildren(...items);
}

form.addEventListener('submit', async (event) => {
  event.preventDefault();
  const body = JSON.stringify({ text: form.text.value });
  const headers = { 'Content-Type': 'application/json' };
  if ((await fetch('/api/entries', { method: 'POST', headers, body })).ok) form.reset();
});

show();
setInterval(show, 2000);
