version: "2"

run:
  build-tags: [soak]

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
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
    - usestdlibvars
    - wastedassign
  settings:
    depguard:
      # The layers of docs/architecture.md. Each folder lists all that it may import from this module.
      rules:
        cli:
          files: ["**/internal/cli/**", "!$test"]
          <<: &layer
            list-mode: lax
            deny: [{pkg: ops-controller/, desc: "a folder imports only the layers below it; see docs/architecture.md"}]
          allow:
            - ops-controller/internal/cli
            - ops-controller/internal/web
            - ops-controller/internal/action
            - ops-controller/internal/history
            - ops-controller/internal/operation
            - ops-controller/internal/config
            - ops-controller/internal/auth
            - ops-controller/internal/auditlog
            - ops-controller/internal/allowlist
            - ops-controller/internal/system
            - ops-controller/internal/base
        server:
          files: ["**/internal/server/**", "!$test"]
          <<: *layer
          allow:
            - ops-controller/internal/server
            - ops-controller/internal/observer
            - ops-controller/internal/web
            - ops-controller/internal/action
            - ops-controller/internal/history
            - ops-controller/internal/operation
            - ops-controller/internal/config
            - ops-controller/internal/auth
            - ops-controller/internal/auditlog
            - ops-controller/internal/allowlist
            - ops-controller/internal/system
            - ops-controller/internal/base
        web:
          files: ["**/internal/web/**", "!$test"]
          <<: *layer
          allow:
            - ops-controller/internal/web
            - ops-controller/internal/action
            - ops-controller/internal/history
            - ops-controller/internal/operation
            - ops-controller/internal/config
            - ops-controller/internal/auth
            - ops-controller/internal/auditlog
            - ops-controller/internal/allowlist
            - ops-controller/internal/system
            - ops-controller/internal/base
        action:
          files: ["**/internal/action/**", "!$test"]
          <<: *layer
          allow:
            - ops-controller/internal/operation
            - ops-controller/internal/config
            - ops-controller/internal/auth
            - ops-controller/internal/auditlog
            - ops-controller/internal/allowlist
            - ops-controller/internal/system
            - ops-controller/internal/base
        history:
          files: ["**/internal/history/**", "!$test"]
          <<: *layer
          allow:
            - ops-controller/internal/operation
            - ops-controller/internal/config
            - ops-controller/internal/auth
            - ops-controller/internal/auditlog
            - ops-controller/internal/allowlist
            - ops-controller/internal/system
            - ops-controller/internal/base
        observer:
          files: ["**/internal/observer/**", "!$test"]
          <<: *layer
          allow:
            - ops-controller/internal/auditlog
            - ops-controller/internal/system
            - ops-controller/internal/base
        operation:
          files: ["**/internal/operation/**", "!$test"]
          <<: *layer
          allow:
            - ops-controller/internal/operation
            - ops-controller/internal/config
            - ops-controller/internal/auth
            - ops-controller/internal/auditlog
            - ops-controller/internal/allowlist
            - ops-controller/internal/system
            - ops-controller/internal/base
        config:
          files: ["**/internal/config/**", "!$test"]
          <<: *layer
          allow:
            - ops-controller/internal/auth
            - ops-controller/internal/auditlog
            - ops-controller/internal/allowlist
            - ops-controller/internal/system
            - ops-controller/internal/base
        auth:
          files: ["**/internal/auth/**", "!$test"]
          <<: *layer
          allow:
            - ops-controller/internal/auditlog
            - ops-controller/internal/allowlist
            - ops-controller/internal/system
            - ops-controller/internal/base
        auditlog:
          files: ["**/internal/auditlog/**", "!$test", "!**/querytest/**"]
          <<: *layer
          allow:
            - ops-controller/internal/auditlog
            - ops-controller/internal/allowlist
            - ops-controller/internal/system
            - ops-controller/internal/base
        allowlist:
          files: ["**/internal/allowlist/**", "!$test"]
          <<: *layer
          allow:
            - ops-controller/internal/base
        system:
          files: ["**/internal/system/**", "!$test"]
          <<: *layer
          allow:
            - ops-controller/internal/system/docker/
            - ops-controller/internal/base
        base:
          files: ["**/internal/base/**", "!$test"]
          <<: *layer
          allow:
            - ops-controller/internal/base
        a-folder-without-a-layer:
          files: ["**/internal/**", "!**/internal/{cli,server,web,action,history,observer,operation,config,auth,auditlog,allowlist,system,base,testkit}/**"]
          <<: *layer
        peers:
          files: ["**/internal/web/{api,console}/**", "!$test"]
          list-mode: lax
          deny:
            - {pkg: ops-controller/internal/web/api, desc: "what the API and the console share belongs in web"}
            - {pkg: ops-controller/internal/web/console, desc: "what the API and the console share belongs in web"}
        pure:
          files: ["**/internal/auditlog/{chain,record}/**", "**/internal/allowlist/**", "!$test"]
          list-mode: strict
          allow: [bytes, cmp, crypto, encoding, errors, fmt, hash, maps, math, path$, regexp, slices, strconv, strings, time, unicode, unsafe,
            github.com/tidwall/gjson, golang.org/x/mod/sumdb/note, ops-controller/internal/auditlog/record,
            ops-controller/internal/base/modelname, ops-controller/internal/base/nearmiss, ops-controller/internal/base/problem, ops-controller/internal/base/redact, ops-controller/internal/base/safetext]
    exhaustive:
      default-signifies-exhaustive: true
    gosec:
      excludes:
        - G104 # errcheck covers it
        - G304 # the files that are opened are those that the operator names
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling
    rules:
      # Tests start programs and write files on purpose, and draw seeded random numbers.
      - path: _test\.go$|/rig/|/testkit/
        linters: [gosec]

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
