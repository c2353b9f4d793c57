version: 1
capabilities:
  time: { type: clock }
  dice: { type: random, seed: 7 }
  journal: { type: log }
  settings: { type: env, allow: [LOZENGE_FUZZ], shared: true }
  inner: &folder { type: dir, path: notes/inner }
  out: { <<: *folder, path: out, access: write }
plugins:
  first: &plugin
    script: small.loz
    grants: { clock: time, env: settings }
    limits: { memory: 64 MB, time: 500 ms, fuel: unlimited }
  second:
    <<: *plugin
    enabled: false
