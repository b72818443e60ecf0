version: "2"
run:
  build-tags: [faults, long]
linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, misspell, nilnesserr, nolintlint, revive, unconvert, wastedassign]
  settings:
    depguard:
      rules:
        ingest:
          files: ["${config-path}/ingest/**"]
          deny:
            - {pkg: github.com/annal-audit/annal/enrich, desc: &apart stages meet only in the streams and in internal/}
            - {pkg: github.com/annal-audit/annal/sink, desc: *apart }
            - {pkg: github.com/annal-audit/annal/query, desc: *apart }
        enrich:
          files: ["${config-path}/enrich/**"]
          deny:
            - {pkg: github.com/annal-audit/annal/ingest, desc: *apart }
            - {pkg: github.com/annal-audit/annal/sink, desc: *apart }
            - {pkg: github.com/annal-audit/annal/query, desc: *apart }
        sink:
          files: ["${config-path}/sink/**"]
          deny:
            - {pkg: github.com/annal-audit/annal/ingest, desc: *apart }
            - {pkg: github.com/annal-audit/annal/enrich, desc: *apart }
            - {pkg: github.com/annal-audit/annal/query, desc: *apart }
        query:
          files: ["${config-path}/query/**"]
          deny:
            - {pkg: github.com/annal-audit/annal/ingest, desc: *apart }
            - {pkg: github.com/annal-audit/annal/enrich, desc: *apart }
            - {pkg: github.com/annal-audit/annal/sink, desc: *apart }
        shared:
          files: ["${config-path}/internal/**", "!${config-path}/internal/node/*.go", "!$test"]
          deny:
            - {pkg: github.com/annal-audit/annal/ingest, desc: &node only the node puts the stages together}
            - {pkg: github.com/annal-audit/annal/enrich, desc: *node }
            - {pkg: github.com/annal-audit/annal/sink, desc: *node }
            - {pkg: github.com/annal-audit/annal/query, desc: *node }
        backend:
          files: ["$all", "!$test", "!${config-path}/{ingest/ingest,enrich/enrich,sink/sink,sink/jobs,query/query}.go", "!${config-path}/internal/node/*.go"]
          deny:
            - {pkg: github.com/annal-audit/annal/internal/backend, desc: a component is given what it uses}
        lib:
          files: ["${config-path}/internal/lib/**", "!$test"]
          list-mode: lax
          allow: [github.com/annal-audit/annal/internal/lib]
          deny:
            - {pkg: github.com/annal-audit/annal, desc: lib knows nothing of the rest of Annal}
        testkit:
          files: ["$all", "!$test", "!${config-path}/internal/testkit/**", "!${config-path}/cmd/annal-bench/**"]
          deny:
            - {pkg: github.com/annal-audit/annal/internal/testkit, desc: it is for tests and the benchmark}
    errcheck:
      # Closing what was only read loses nothing, and a message for a person has no better place to go.
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
    misspell:
      ignore-rules: [cancelled, behaviour, mosquitto]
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
