version: 1
definitions: game.lozd          # lets `lozenge check` and editors do without the game
discover: [mods]
defaults:
  limits: { fuel: 1_000_000, memory: 8MiB }
plugins:
  bounty: { state: save/bounty.json }
  guard: { state: save/guard.json, links: [bounty] }
  monsters: { state: save/monsters.json }
