const Redis = require('ioredis');

/** Its commands wait while Redis is away, as it is for a moment when it is deployed. */
module.exports = new Redis(process.env.REDIS_URL, { maxRetriesPerRequest: null }).on(
  'error',
  (error) => console.error(`Redis: ${error.message}`),
);
