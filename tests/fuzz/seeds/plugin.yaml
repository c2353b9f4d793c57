version: 1
name: shop
release: 1.2.0-rc.1
description: Sells things.
script: main.loz
requires: { economy: ">=2.0, <3", host: "*" }
config: &defaults
  margin: 10
  prices: { tea: 1.5 }
