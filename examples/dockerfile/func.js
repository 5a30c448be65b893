const { createHash, getHashes } = require('node:crypto');
const fdk = require('@hotfn/fdk');

// The body arrives as a stream, so an upload may be larger than the function's memory.
fdk.handle(
  async (body, context) => {
    const algorithm = context.params.algorithm ?? 'sha256';
    if (!getHashes().includes(algorithm)) {
      context.status = 404;
      return { message: `there is no algorithm ${algorithm}` };
    }
    const hash = createHash(algorithm);
    for await (const chunk of body) hash.update(chunk);
    return { [algorithm]: hash.digest('hex') };
  },
  { input: 'stream' },
);
