/**
 * Answers every path that no other file does
 * @returns {object.http} A 404 in plain text
 */
module.exports = async (context) => ({ statusCode: 404, body: `nothing at /${context.alias}` });
