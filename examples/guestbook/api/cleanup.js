const database = require('./database');

const { changes } = database.prepare(`delete from entries where state = 'rejected'`).run();
console.log(`deleted ${changes} rejected entries`);
