# This runs the package while you write it. Those who install it have a manifest of their own.
version: 1
discover: [plugin.yaml]

# All that any plugin can touch. Paths are relative to this file.
capabilities:
  clock: { type: clock }

plugins:
  NAME:
    grants: { clock: clock }
    config: { name: world }
    limits: { memory: 64MiB, time: 2s }
