version: 1
name: NAME
release: 0.1.0
description: Greets someone.

# Defaults for `needs config`, which a manifest can override key by key.
config: { greeting: Hello, name: stranger }
