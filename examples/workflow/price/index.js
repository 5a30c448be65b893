const PRICES = { tea: 4, cup: 12 };

exports.handler = async ({ sku, quantity }) => {
  if (!Object.hasOwn(PRICES, sku)) throw new Error(`there is no price for ${sku}`);
  return { price: PRICES[sku] * quantity };
};
