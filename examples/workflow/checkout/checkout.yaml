# Prices an order's items side by side. A large order then waits up to a week for its approval.
document:
  dsl: 1.0.0
  namespace: shop
  name: checkout
  version: 1.0.0
do:
  - each:
      for: { each: item, in: .items }
      metadata: { concurrency: 8 }
      do:
        - price:
            call: price
            with: { sku: '${ $item.sku }', quantity: '${ $item.quantity }' }
  - total:
      set:
        id: ${ $workflow.input.id }
        total: ${ map(.price) | add }
  - approval:
      if: .total > 100
      listen:
        to:
          one:
            with: { type: order.approved }
            correlate:
              order: { from: .subject, expect: '${ .id }' }
      timeout: { after: { days: 7 } }
      output: { as: $input }
