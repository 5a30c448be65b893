// Receives the outcome of each call to `collect` that succeeds.
exports.handler = async ({ output: { readings } }) => {
  const mean = readings.reduce((sum, reading) => sum + reading) / readings.length;
  console.log(`the mean of ${readings.length} readings is ${mean}`);
  return { mean };
};
