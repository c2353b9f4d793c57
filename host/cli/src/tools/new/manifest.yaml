version: 1

# All that any plugin can touch. Paths are relative to this file.
capabilities:
  reports: { type: dir, path: out, access: write, create: true }

plugins:
  NAME:
    script: plugin.loz
    grants: { output: reports }
    config: { name: world }
    limits: { memory: 64MiB, time: 2s }
