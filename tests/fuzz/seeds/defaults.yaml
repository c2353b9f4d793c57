version: 1
discover: [notes]
defaults: { limits: { time: 1s }, grants: { input: rest } }
capabilities:
  rest: { type: dir, path: notes, deny: [inner] }
  out: { type: dir, path: out, access: write }
plugins:
  count: { script: count.loz, grants: { output: out } }
