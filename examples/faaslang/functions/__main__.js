/**
 * Greets someone
 * @param {string} name Who to greet
 * @returns {string} The greeting
 */
module.exports = async (name = 'world') => `hello ${name}`;
