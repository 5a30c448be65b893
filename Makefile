TEST_TOOLS := busybox-static python3 nginx-light postgresql golang-go docker-registry \
	apache2-utils iproute2 iptables mypy pyflakes3 python3-fastapi python3-uvicorn
BENCH_TOOLS := busybox-static python3 nginx-light wrk
MODULES := node_modules/.package-lock.json
# Compiling SQLite is the longest step of a fresh clone, so the others run beside it.
TOGETHER := --no-print-directory -j3

.PHONY: run test test-install bench soak build lint sqlite tools

run:
	@$(MAKE) $(TOGETHER) sqlite build
	@exec scripts/with-docker.sh --optional scripts/run.sh

test:
	@$(MAKE) $(TOGETHER) sqlite lint TOOLS='$(TEST_TOOLS)'
	exec scripts/with-docker.sh npx jest $(ARGS)

bench:
	@$(MAKE) $(TOGETHER) tools sqlite build TOOLS='$(BENCH_TOOLS)'
	FN_URL='$(FN_URL)' exec scripts/with-docker.sh node test/bench/main.js $(ARGS)

soak:
	@$(MAKE) $(TOGETHER) tools sqlite build TOOLS='$(TEST_TOOLS)'
	exec scripts/with-docker.sh npx jest --config test/slow.config.js --testPathIgnorePatterns=test/install $(ARGS)

test-install:
	@$(MAKE) $(TOGETHER) sqlite build
	exec scripts/with-docker.sh npx jest --config test/slow.config.js test/install

build: $(MODULES)
	npm run build

lint: build tools
	npm run lint
	pyflakes3 images examples
	mypy --strict --cache-dir /dev/null images/python images/relay

sqlite: $(MODULES)
	@scripts/build-sqlite.sh

tools:
	@scripts/install-tools.sh $(TOOLS)

# SQLite has the only install script that matters, and its own target.
$(MODULES): package-lock.json
	npm ci --ignore-scripts --no-audit --no-fund
