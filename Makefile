VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
MODULES := . e2e bench
FUZZTIME ?= 2m
# These are left to make soak. 'make test LONG_RUNS=' runs them too.
LONG_RUNS ?= WhateverFails|OutlivesTheDaemon|AccountedFor|OwnVerdict|NodeThatIsDown|In128MiB|64MiBVolume|SmallVolume|FloodOfBadTokens|PushOutHistoryByTrying|(IsCheckedAndGoesBack|ChangeCost)/Compose1

# Every target compiles with the same flags, so that they share the build cache.
export GOFLAGS += -trimpath
# Where .ci/run puts ollama, golangci-lint and docker-compose-v5.
export PATH := $(PATH):$(or $(shell go env GOBIN),$(shell go env GOPATH)/bin)
# Property tests draw the same cases each time, unless another seed is given.
export RAPID_SEED ?= 1

.PHONY: build demo test lint bench soak soak-histories soak-race soak-long fuzz dist

build:
	CGO_ENABLED=0 go build -ldflags '-s -w -X main.release=$(VERSION)' -o bin/ ./cmd/ops-controller

demo: build
	@exec demo/run.sh

test:
	go test -race ./...
	go test -C e2e -race -count=1 -parallel 6 -timeout 30m -skip '$(LONG_RUNS)'

lint: export CGO_ENABLED = 0
lint:
	go build ./...
	@for module in $(MODULES); do echo "golangci-lint in $$module"; (cd $$module && golangci-lint run) || exit 1; done

bench:
	go test -C bench -run '^$$' -bench '$(or $(ONLY),.)' -benchtime 1x -timeout 90m

soak: soak-histories soak-race soak-long

soak-histories:
	HISTORIES=100000 GOGC=400 go test ./internal/auditlog -count=1 -v -run OnlyOnTheTrueHistory -timeout 3h

soak-race:
	RACE_COMMANDS=true go test -C e2e -race -count=1 -parallel 4 -timeout 60m

soak-long:
	SOAK=true go test -C e2e -tags soak -count=1 -v -run 'Soak|KilledAgain|In128MiB|OwnVerdict|WhateverFails|OutlivesTheDaemon|AccountedFor' -parallel 4 -timeout 90m

fuzz:
	@grep -rE --include='*_test.go' -o '^func Fuzz\w+' internal | while IFS=': ' read -r file _ name; do \
		go test -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZTIME) "./$$(dirname $$file)" || exit 1; done

dist:
	packaging/dist.sh $(VERSION) dist $(PLATFORMS)
