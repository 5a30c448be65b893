name: checkout
runtime: workflow
workflow: checkout.yaml
triggers:
  - { name: checkout, type: http, source: /checkout }
