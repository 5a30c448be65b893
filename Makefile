TEST_TOOLS := busybox-static python3 nginx-light postgresql pgbouncer openssl golang-go \
	docker-registry apache2-utils iproute2 iptables mypy pyflakes3 python3-fastapi python3-uvicorn \
	caddy pebble systemd chromium
BENCH_TOOLS := busybox-static python3 nginx-light postgresql wrk
MODULES := node_modules/.package-lock.json
# A fresh clone installs its tools while it builds.
TOGETHER := --no-print-directory -j3

.PHONY: run test test-apps test-console test-engines test-databases test-install test-frameworks test-lambda test-manual test-release test-remote test-vm bench soak build lint jest engine-tools tools

run:
	@$(MAKE) $(TOGETHER) engine-tools build
	@exec scripts/with-docker.sh --optional scripts/run.sh

# The linters use one core, so they run beside the tests.
test:
	@$(MAKE) $(TOGETHER) lint jest TOOLS='$(TEST_TOOLS)'

jest: build tools
	exec scripts/with-docker.sh npx jest $(ARGS)

bench:
	@$(MAKE) $(TOGETHER) tools build TOOLS='$(BENCH_TOOLS)'
	FN_URL='$(FN_URL)' exec scripts/with-docker.sh node test/bench/main.js $(ARGS)

soak:
	@$(MAKE) $(TOGETHER) tools build TOOLS='$(TEST_TOOLS)'
	exec scripts/with-docker.sh npx jest --config test/slow.config.js $(ARGS) --roots '<rootDir>/test/soak'

test-engines:
	@$(MAKE) $(TOGETHER) tools build TOOLS='$(TEST_TOOLS)'
	ENGINE='$(ENGINE)' exec scripts/test-engines.sh $(ARGS)

test-databases:
	@$(MAKE) $(TOGETHER) tools build TOOLS='$(TEST_TOOLS)'
	HOTFN_TEST_POSTGRES=pgbouncer scripts/with-docker.sh npx jest test/e2e/cluster
	HOTFN_TEST_POSTGRES=tls scripts/with-docker.sh npx jest test/e2e/cluster

test-install: build
	exec scripts/with-docker.sh npx jest --config test/slow.config.js test/install

test-frameworks:
	@$(MAKE) $(TOGETHER) tools build TOOLS='$(TEST_TOOLS)'
	exec scripts/with-docker.sh npx jest --config test/slow.config.js test/frameworks/$(ARGS)

test-apps:
	@$(MAKE) $(TOGETHER) tools build TOOLS='$(TEST_TOOLS) python3-django gunicorn python3-psycopg2 redis-server'
	exec scripts/with-docker.sh npx jest --config test/slow.config.js test/apps/$(ARGS)

test-console:
	@$(MAKE) $(TOGETHER) tools build TOOLS='$(TEST_TOOLS)'
	exec scripts/with-docker.sh npx jest --config test/slow.config.js test/console/$(ARGS)

test-lambda:
	@$(MAKE) $(TOGETHER) tools build TOOLS='$(TEST_TOOLS) cmake g++ make xz-utils'
	exec scripts/with-docker.sh npx jest --config test/slow.config.js test/lambda/$(ARGS)

test-manual:
	@$(MAKE) $(TOGETHER) tools build TOOLS='$(TEST_TOOLS) openssh-server'
	exec scripts/with-docker.sh npx jest --config test/slow.config.js test/manual/$(ARGS)

test-release:
	@$(MAKE) $(TOGETHER) tools build TOOLS='$(TEST_TOOLS)'
	PREVIOUS='$(PREVIOUS)' exec scripts/with-docker.sh npx jest --config test/slow.config.js --runInBand test/release/$(ARGS)

test-remote:
	@$(MAKE) $(TOGETHER) tools build TOOLS='$(TEST_TOOLS) openssh-server python3-pip'
	exec scripts/with-docker.sh npx jest --config test/slow.config.js test/remote/$(ARGS)

test-vm:
	@$(MAKE) $(TOGETHER) tools build TOOLS='qemu-system-x86 e2fsprogs'
	PREVIOUS='$(PREVIOUS)' exec npx jest --config test/vm.config.js test/vm/$(ARGS)

build: $(MODULES)
	npm run build

lint: build tools
	npm run lint
	pyflakes3 images examples
	mypy --strict --cache-dir /dev/null images/python images/relay images/base

# If this fails, with-docker.sh says why.
engine-tools:
	@scripts/with-docker.sh --install-only || true

tools:
	@scripts/install-tools.sh $(TOOLS)

$(MODULES): package-lock.json
	npm ci --ignore-scripts --no-audit --no-fund
