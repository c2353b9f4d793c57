# From the root of the repository:
#
#     cargo build --release --workspace
#     target/release/lozenge run --allow-native examples/sqlite/lozenge.yaml
version: 1
natives:
  - path: ../../target/release/lozenge_sqlite
capabilities:
  bank: { type: sqlite, path: bank.db, access: write, create: true }
plugins:
  ledger:
    script: ledger.loz
    grants: { db: bank }
