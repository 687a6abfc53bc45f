BUILD_PACKAGES := clang libbpf-dev libc6-dev linux-libc-dev
LAB_PACKAGES   := iproute2 ethtool
TEST_PACKAGES  := chromium clang-format bpftool git nftables openssl tshark
VM_PACKAGES    := qemu-system-x86 qemu-system-arm xz-utils bpftool busybox-static cpio kmod wireguard-tools

ARCHES     ?= amd64 arm64
CLANG      ?= clang
BPF_CFLAGS  = -target bpf -mcpu=v3 -std=gnu11 -O2 -g -Wall -Wextra -Werror \
              -fdebug-prefix-map=$(CURDIR)=. -Ibpf -idirafter /usr/include/$(shell uname -m)-linux-gnu
BPF_SOURCES := $(shell find bpf bench test -name '*.bpf.c' 2>/dev/null)
C_SOURCES   := $(shell find bpf bench lab test -name "*.[ch]")
BPF_HEADERS := $(shell find bpf -name '*.h')
PAGE        := api/page/browser
BIN         := node_modules/.bin
VM_TESTS    := $(BIN)/vitest run --config test/vm/vitest.config.ts

SHORT_GUESTS := guest-short guest-uplinks guest-arm64-short

.PHONY: dashboard plot test-kernels test-vm test-vm-short test-package package-tools vm-tools released-builds
.PHONY: build bpf deb demo test lint format bench clean build-tools lab-tools test-tools stock-daemons

build: bpf dist/lab/network/far-path node_modules/.package-lock.json
	$(BIN)/tsc
	$(BIN)/tsc -p $(PAGE)
	@cp $(PAGE)/*.html $(PAGE)/*.css $(PAGE)/*.svg dist/$(PAGE)
	@chmod +x dist/cli/main.js

bpf: $(BPF_SOURCES:%.c=dist/%.o)

dashboard: build
	node dist/deploy/dashboard/write.js
	$(BIN)/prettier --write deploy/grafana

deb: build package-tools
	for arch in $(ARCHES); do deploy/debian/build build $$arch || exit; done

demo: build lab-tools
	@node dist/cli/main.js demo

# Jobs that use one CPU each run two at a time. The tests on this kernel then have the machine.
test: package-tools lab-tools test-tools vm-tools build-tools fuzz-tools
	$(MAKE) -j2 stock-daemons
	$(MAKE) -j2 --output-sync lint $(SHORT_GUESTS) test-kernels released-builds build/fuzz/packet
	$(BIN)/vitest run

test-kernels: bpf node_modules/.package-lock.json vm-tools
	$(BIN)/vitest run --config test/kernels/vitest.config.ts

test-vm: build lab-tools test-tools vm-tools stock-daemons
	$(VM_TESTS) --mode full
	$(VM_TESTS) --mode cards
	$(VM_TESTS) --mode arm64

# An emulated guest uses one CPU, so two run at a time.
test-vm-short: build lab-tools test-tools vm-tools stock-daemons
	$(MAKE) -j2 --output-sync $(SHORT_GUESTS)

test-package: deb vm-tools stock-daemons
	@scripts/need-packages debootstrap e2fsprogs
	$(BIN)/vitest run --config test/package/vitest.config.ts

# The upgrade test would build them too, but while it runs alone and the other CPU idles.
released-builds:
	node -e 'import("./dist/lab/ntptc/baseline.js").then((it) => Object.values(it.RELEASES).map((commit) => it.buildBaseline(commit)))'

guest-%:
	$(VM_TESTS) --mode $*

bench: build lab-tools
	@node dist/bench/main.js $(BENCH)

plot:
	$(MAKE) bench BENCH=uplink/up
	cp build/offset.svg docs/internals/offset.svg

lint: node_modules/.package-lock.json test-tools
	$(BIN)/eslint .
	$(BIN)/prettier --check .
	clang-format --dry-run --Werror $(C_SOURCES)

format: node_modules/.package-lock.json test-tools
	$(BIN)/prettier --write --log-level warn .
	clang-format -i $(C_SOURCES)

clean:
	rm -rf dist build

dist/%.bpf.o: %.bpf.c $(BPF_HEADERS) | build-tools
	@mkdir -p $(@D)
	$(CLANG) $(BPF_CFLAGS) -c $< -o $@

dist/lab/network/far-path: lab/network/far-path.c | build-tools
	@mkdir -p $(@D)
	$(CLANG) -std=gnu11 -O2 -Wall -Wextra -Werror $< -o $@

dist/test/bpf/support/set-clock.bpf.o: bpf/main.bpf.c

# npm runs this through "prepare" too: scripts would recurse, and "install -g" passes its flag down.
node_modules/.package-lock.json: package-lock.json
	npm ci --ignore-scripts --include=dev --global=false

build-tools:
	@scripts/need-packages $(BUILD_PACKAGES)

lab-tools:
	@scripts/need-packages $(LAB_PACKAGES)

test-tools:
	@scripts/need-packages $(TEST_PACKAGES)

package-tools:
	@scripts/need-packages binutils

vm-tools:
	@scripts/need-packages $(VM_PACKAGES)

stock-daemons: build
	@node dist/lab/stock/unpack-all.js

MINUTES ?= 10

.PHONY: soak
soak: build lab-tools test-tools $(if $(GUEST),vm-tools)
	@test/differential/soak $(MINUTES) \
		$(if $(GUEST),$(VM_TESTS) --mode differential,$(BIN)/vitest run) \
		test/differential/router test/differential/clients

FUZZ         ?= packet ntp netlink
FUZZ_MINUTES ?= 10
# BPF programs may read and write packets at any alignment, so that one check is off.
FUZZ_CFLAGS   = -std=gnu11 -O1 -g -Wall -Wextra -Werror -Ibpf \
                -fsanitize=fuzzer,address,undefined -fno-sanitize=alignment -fno-sanitize-recover=all

.PHONY: fuzz fuzz-tools
fuzz: node_modules/.package-lock.json
	FUZZ_MINUTES=$(FUZZ_MINUTES) $(BIN)/vitest run --no-file-parallelism $(FUZZ:%=test/fuzz/%.test.ts)

build/fuzz/packet: test/fuzz/packet.c test/fuzz/reference.h $(BPF_HEADERS) | fuzz-tools
	@mkdir -p $(@D)
	$(CLANG) $(FUZZ_CFLAGS) $< -o $@

fuzz-tools: build-tools
	@scripts/need-packages libclang-rt-dev
