// A worker that prints numbered lines, with an id that tells one run of it from another.
const instance = require('node:crypto').randomUUID();

let count = 0;
setInterval(() => console.log(`tick ${instance} ${++count}`), 1000);
process.on('SIGTERM', () => process.exit());
