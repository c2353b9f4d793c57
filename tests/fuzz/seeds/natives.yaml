# Native code is never allowed here, so this is refused.
version: 1
natives:
  - path: native/absent
    sha256: "0000000000000000000000000000000000000000000000000000000000000000"
plugins: {}
