/**
 * Adds two numbers
 * @bg params a b
 * @param {number} a The first
 * @param {number} b The second
 * @returns {number} Their sum
 */
module.exports = async (a, b = 1) => a + b;
