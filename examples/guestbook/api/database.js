const { DatabaseSync } = require('node:sqlite');

const database = new DatabaseSync(process.env.DATABASE);
database.exec('pragma busy_timeout = 5000; pragma journal_mode = wal');

module.exports = database;
