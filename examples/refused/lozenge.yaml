# Both plugins are refused, so nothing runs and `out` is never created.
version: 1
capabilities:
  reports: { type: dir, path: out/reports, access: write, create: true }
  inbox:   { type: dir, path: out/inbox, access: write, create: true }
plugins:
  keep_file:
    script: keep_file.loz
    grants: { out: reports }
  alias_dir:
    script: alias_dir.loz
    grants: { inbox: inbox }
