# Sums a spreadsheet's export of sales by month and region, into `out/summary.csv`.
version: 1
capabilities:
  data:    { type: dir, path: data, access: read }
  reports: { type: dir, path: out, access: write, create: true }
plugins:
  report:
    script: report.loz
    grants: { input: data, output: reports }
    config: { file: sales.csv, since: 2030-01-01 }
