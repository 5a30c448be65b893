# A file as Fn read it in 2018. With no schema_version its format is `default`: one container a
# call, the body on stdin, the response on stdout and the log on stderr.
name: shell
version: 0.0.1
runtime: exec
entrypoint: sh func.sh
path: /words
headers:
  Cache-Control: no-store
# `hotfn test` runs these.
tests:
  - name: counts words
    input:
      body: one two three
    output:
      body: { words: 3 }
  - name: refuses an empty body
    err: there is nothing to count
