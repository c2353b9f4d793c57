# Counts the words of this repository's manual. Point `docs` at any other folder of text.
version: 1
capabilities:
  docs:    { type: dir, path: ../../docs, access: read }
  reports: { type: dir, path: out, access: write, create: true }
plugins:
  wordcount:
    script: plugins/wordcount.loz
    grants: { input: docs, output: reports }
    config: { top: 10 }
    limits: { memory: 256MiB, time: 60s }
