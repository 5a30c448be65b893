/**
 * Draws a square
 * @param {integer} size The length of a side, in pixels
 * @returns {buffer} An SVG image
 */
module.exports = (size = 64, callback) => {
  const square = `<rect width="${size}" height="${size}"/>`;
  const image = `<svg xmlns="http://www.w3.org/2000/svg">${square}</svg>`;
  callback(null, Buffer.from(image), { 'Content-Type': 'image/svg+xml' });
};
