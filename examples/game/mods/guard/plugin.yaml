version: 1
name: guard
release: 1.0.0
description: Has the guard walk from post to post, and slay the monsters on the way.
requires: { host: "^1.0", bounty: "^1.0" }
config:
  posts: [{ x: 3, y: 0 }, { x: 3, y: 2 }, { x: 1, y: 0 }]
