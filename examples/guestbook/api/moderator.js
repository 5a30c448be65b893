const database = require('./database');
const redis = require('./redis');

const judgeNew = database.prepare(
  `update entries set state = iif(text like '%://%', 'rejected', 'published')
   where state = 'new' returning id, state`,
);

// A worker may be stopped between taking a message and acting on it, as at a deploy. So each
// message, and five seconds without one, has it judge every entry that is still new.
async function work() {
  for (;;) {
    await redis.brpop('new', 5);
    for (const { id, state } of judgeNew.all()) console.log(`entry ${id}: ${state}`);
  }
}

work();
