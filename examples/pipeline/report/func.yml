schema_version: 20180708
name: report
version: 0.0.1
runtime: node
handler: index.handler
retries: 2
on_failure: alert
