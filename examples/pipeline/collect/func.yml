schema_version: 20180708
name: collect
version: 0.0.1
runtime: node
handler: index.handler
on_success: report
on_failure: alert
triggers:
  - name: every-minute
    type: cron
    source: '* * * * *'
