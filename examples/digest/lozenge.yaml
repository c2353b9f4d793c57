# Digests every file of a folder, on all cores. Point `files` at any other folder.
version: 1
capabilities:
  files: { type: dir, path: ../../docs }
plugins:
  digest:
    script: digest.loz
    grants: { input: files }
