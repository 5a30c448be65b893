// Fn starts a container for nearly every waiting call, and those starts take the processors from its
// own calls. Its rate means nothing until it has stopped starting them.

const SETTLE_SECONDS = 25;
const CHECK_SECONDS = 5;
const MOST_CHECKS = 12;
/** A settled server is about as fast at 16 connections as at one, or faster. */
const LEAST_SHARE = 0.7;

/**
 * Loads a peer until a further load starts no container. `load` takes seconds, and `containers` gives
 * their ids. Returns why the peer cannot be trusted, if it cannot.
 */
async function settlePeer(load, containers) {
  await load(SETTLE_SECONDS);
  for (let check = 0; check < MOST_CHECKS; check++) {
    const before = await containers();
    await load(CHECK_SECONDS);
    if ((await containers()).every((id) => before.includes(id))) return undefined;
  }
  const seconds = SETTLE_SECONDS + MOST_CHECKS * CHECK_SECONDS;
  return `it still starts containers after ${seconds} s of load`;
}

/** Why these rates, at one connection and at 16, are not those of a settled peer, if they are not. */
function rateProblem(atOne, atSixteen) {
  if (atSixteen >= LEAST_SHARE * atOne) return undefined;
  return `it gave ${Math.round(atSixteen)} calls/s at 16 connections and ${Math.round(atOne)} at one`;
}

function warnUnsettled(name, problem) {
  const rule = '!'.repeat(80);
  console.log(`\n${rule}\nWARNING: ${name} has not settled: ${problem}.`);
  console.log(
    `Do not quote its ratios in this section. docs/performance.md has its settings.\n${rule}`,
  );
}

module.exports = { rateProblem, settlePeer, warnUnsettled };
