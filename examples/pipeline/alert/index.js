// Receives the outcome of each call that has failed for good.
exports.handler = async (outcome) => {
  console.error(`${outcome.function_name} failed: ${outcome.error}`);
};
