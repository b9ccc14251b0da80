packages:
  - packages/*

ignoredBuiltDependencies:
  # Both ship their binaries as packages, so their install scripts have nothing to do.
  - esbuild
  - koffi
  # These come with testcontainers, which works without what their scripts do.
  - cpu-features
  - protobufjs
  - ssh2
