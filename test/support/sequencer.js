const Sequencer = require('@jest/test-sequencer').default;

/** Runs the unit tests last, so that they fill the time in which the last long files end. */
module.exports = class extends Sequencer {
  sort(tests) {
    const isUnit = ({ path }) => Number(path.includes('/test/unit/'));
    return super.sort(tests).sort((a, b) => isUnit(a) - isUnit(b));
  }
};
