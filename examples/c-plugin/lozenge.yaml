# The top of queue.c says how to build and run this.
version: 1
natives:
  - path: queue
capabilities:
  jobs: { type: queue, capacity: 3, access: write }
plugins:
  chores:
    script: chores.loz
    grants: { jobs: jobs }
