const database = require('./database');
const redis = require('./redis');

const JUDGE = `update entries set state = iif(text like '%://%', 'rejected', 'published') where state = 'new'`;

async function work() {
  // An earlier worker may have been stopped between taking an entry and judging it.
  database.exec(JUDGE);
  const judge = database.prepare(`${JUDGE} and id = ? returning state`);
  for (;;) {
    const [, id] = await redis.brpop('new', 0);
    console.log(`entry ${id}: ${judge.get(id)?.state ?? 'judged already'}`);
  }
}

work();
