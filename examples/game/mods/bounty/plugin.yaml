version: 1
name: bounty
release: 1.0.0
description: Pays for slain monsters, and keeps the accounts of other mods.
