version: "2"
run:
  build-tags: [faults]
linters:
  default: standard
  enable: [bodyclose, copyloopvar, errorlint, misspell, nilnesserr, nolintlint, revive, unconvert, wastedassign]
  settings:
    errcheck:
      # Closing what was only read loses nothing, and a message for a person has no better place to go.
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
    misspell:
      ignore-rules: [cancelled, behaviour]
    revive:
      rules:
        - {name: exported, arguments: [disable-stuttering-check]}
        - name: package-comments
        - name: context-as-argument
          arguments: [{allowTypesBefore: "*testing.T,testing.TB"}]
        - name: error-strings
        - name: indent-error-flow
        - name: var-naming
  exclusions:
    rules:
      - {linters: [errcheck], source: "defer .*Close\\(\\)|defer os\\.Remove"}
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofmt]
