const database = require('./database');

// Add to the end, and only what the code that is still serving can live with.
const MIGRATIONS = [
  `create table entries (id integer primary key, text text not null, state text not null default 'new')`,
  `create index entries_by_state on entries (state, id)`,
];

database.exec('begin immediate');
const { user_version: done } = database.prepare('pragma user_version').get();
for (const migration of MIGRATIONS.slice(done)) {
  console.log(migration);
  database.exec(migration);
}
database.exec(`pragma user_version = ${Math.max(done, MIGRATIONS.length)}; commit`);
