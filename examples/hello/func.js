// The FDK is in the runtime image, so there is nothing to install.
const fdk = require('@hotfn/fdk');

// The container stays hot, so what is outside the handler lasts from call to call.
let calls = 0;

fdk.handle(async (input) => {
  const name = input?.name ?? 'World';
  console.log(`greeting ${name}`);
  return { message: `Hello ${name}`, calls: ++calls };
});
