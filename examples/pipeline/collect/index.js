// To see the failure handler run: hotfn config app pipeline READINGS broken
exports.handler = async () => {
  const readings = process.env.READINGS.split(',').map(Number);
  if (readings.some(Number.isNaN)) throw new Error(`cannot read ${process.env.READINGS}`);
  return { readings };
};
