/** It calls no function, so that it runs in an app that has none yet. */
export const WORKFLOW_YAML = `# Takes an order, and waits up to a week for its approval. To try it:
#   id=$(hotfn invoke APP FUNCTION --async -d '{"id": 7}')
#   hotfn emit APP order.approved --subject 7 -d '{"by": "Ada"}'
#   hotfn calls show "$id"
do:
  - order:
      set:
        id: \${ .id }

  # To ask for the approval, call another function of the app here:
  # - ask: { call: notify, output: { as: $input } }

  # With keep_events in func.yml, an approval counts even if it comes before the run gets here.
  - approval:
      listen:
        to:
          one:
            with: { type: order.approved }
            correlate:
              order: { from: .subject, expect: '\${ .id }' }
      timeout: { after: { days: 7 } }

  - result:
      set:
        id: \${ $workflow.input.id }
        approval: \${ .[0] }
`;
