import { readEvents } from '../../../../agent/workflows/events/read-events';

async function read(headers: Record<string, string>, body = '') {
  const request = { headers: Object.entries(headers).flat(), body: Buffer.from(body) };
  const [event] = await readEvents(request, 0);
  return JSON.parse(String(event.body));
}
const structured = (fields: object) =>
  read({}, JSON.stringify({ type: 't', source: 's', ...fields }));
const binary = (headers: object, body?: string) =>
  read({ 'ce-type': 't', 'ce-source': 's', ...headers }, body);

test('a null attribute is unset, and null data is kept', async () => {
  const names = ['specversion', 'id', 'subject', 'time', 'dataschema', 'extension', 'data'];
  expect(await structured(Object.fromEntries(names.map((name) => [name, null])))).toEqual({
    specversion: '1.0',
    id: expect.any(String),
    source: 's',
    type: 't',
    time: expect.any(String),
    data: null,
  });
  await expect(structured({ type: null })).rejects.toThrow(/type.*required/);
});

test.each([
  ['"order 7"', 'order 7'],
  ['"a \\"b\\" \\\\ c"', 'a "b" \\ c'],
  ['"%e2%82%AC%2520"', '€%20'],
  ['%22a%22', '"a"'],
  ['5" nail', '5" nail'],
  ['100% off', '100% off'],
])('the header ce-subject: %s is %s', async (header, subject) => {
  expect((await binary({ 'ce-subject': header })).subject).toBe(subject);
});

test('a header whose escapes are not UTF-8 is refused', async () => {
  await expect(binary({ 'ce-subject': '%C0%A0' })).rejects.toThrow(/ce-subject.*UTF-8/);
});

test('data must be JSON only if its type is JSON', async () => {
  const lines = '{"a":1}\n{"a":2}\n';
  expect((await binary({ 'content-type': 'application/x-ndjson' }, lines)).data).toBe(lines);
  expect((await binary({ 'content-type': 'application/x-json' }, '[1]')).data).toEqual([1]);
  await expect(binary({ 'content-type': 'application/json' }, lines)).rejects.toThrow('JSON');
});
