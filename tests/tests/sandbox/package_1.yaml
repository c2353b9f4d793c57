version: 1
name: shop
release: 1.2.0
description: Sells things.
script: src/shop.loz
requires: { economy: "^2.0", host: "^1.4" }
config: { margin: 10, sign: { text: Open, lit: true }, shape: { Circle: 2 }, tags: [a, b] }
