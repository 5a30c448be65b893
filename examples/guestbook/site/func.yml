name: site
version: 0.0.1
runtime: static
triggers:
  - { name: site, type: http, host: guestbook.localhost, source: /* }
