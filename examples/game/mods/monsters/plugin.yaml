version: 1
name: monsters
release: 1.0.0
description: Sends monsters at the player.
requires: { host: "^1.0" }
