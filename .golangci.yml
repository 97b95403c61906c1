version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - exhaustive
    - gocritic
    - gosec
    - intrange
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
  settings:
    errcheck:
      exclude-functions:
        # These always return nil.
        - (*github.com/alknet-go/alknet/core.Node).Close
        - (*github.com/alknet-go/alknet/core.Peer).Close
        - (*github.com/alknet-go/alknet/core.Proxy).Close
        - (*github.com/alknet-go/alknet/core.Listener).Close
    exhaustive:
      default-signifies-exhaustive: true
    gocritic:
      # These misfire on the code that cgo generates.
      disabled-checks: [dupSubExpr, underef]
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    rules:
      # Tests run their own programs on their own files, with seeded randomness.
      - path: _test\.go
        linters: [gosec]
      # These assertions return the error that they have checked, for a closer look.
      - path: _test\.go
        linters: [errcheck]
        source: '\b(failsWith|s\.fails)\('

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/alknet-go/alknet]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
