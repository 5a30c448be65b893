import { parseDefinition } from '../../../../common/faaslang/parser/definition';
import { SourceError } from '../../../../common/faaslang/parser/source-error';
import { damaged, fuzz } from '../../../support/fuzz';

test('a FaaSlang comment and signature', async () => {
  const source = `/**
 * Adds
 * @bg params a
 * @keys K
 * @charge 2
 * @acl *
 *   user__username x deny
 * @param {integer} a The first
 * @param {array} b The rest
 * @returns {any} Sum
 */
module.exports = (a = -1, b = [{ c: null }], context, callback) => {};`;
  await fuzz(damaged(source), SourceError, (text) =>
    parseDefinition('functions/f.js', text.toString()),
  );
});
