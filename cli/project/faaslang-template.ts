const GREETING = `/**
 * Greets someone
 * @param {string} name Who to greet
 * @returns {string} The greeting
 */
module.exports = async (name = 'world') => \`hello \${name}\`;
`;

const SUM = `/**
 * Adds two numbers
 * @param {number} a The first
 * @param {number} b The second
 * @returns {number} Their sum
 */
module.exports = async (a, b) => a + b;
`;

/** The files of a new service besides func.yml, by path. */
export const SERVICE_TEMPLATE: Record<string, string> = {
  'functions/__main__.js': GREETING,
  'functions/add.js': SUM,
};
