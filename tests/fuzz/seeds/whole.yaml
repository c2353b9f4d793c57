version: 1
capabilities:
  notes: { type: dir, path: notes, access: read }
  reports: { type: dir, path: reports/today, access: write, create: true }
plugins:
  count:
    script: count.loz
    grants: { input: notes, output: reports }
    config:
      top: 10
      title: "Words"
      weights: { a: 1.5, b: 2 }
      modes: [Fast, { Careful: 3 }]
    limits: { fuel: 50000000, memory: 64MiB, time: 2s, depth: 100 }
    enabled: true
