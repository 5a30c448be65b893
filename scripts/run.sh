#!/usr/bin/env bash
# Starts the agent, deploys examples/hello, calls it, and serves until interrupted.
set -euo pipefail
cd "$(dirname "$0")/.."

port=${HOTFN_PORT:-${FN_PORT:-8080}}
export HOTFN_API_URL=http://127.0.0.1:$port
hotfn=(node dist/cli/main.js)

driver=docker
if [[ -n ${HOTFN_NO_ENGINE:-} ]]; then
  driver=process
  echo 'WARNING: without Docker, functions run as plain processes, with no isolation or limits.' >&2
fi

answers() {
  node -e 'fetch(process.argv[1]).then((r) => process.exit(+!r.ok), () => process.exit(1))' \
    "$HOTFN_API_URL/$1"
}
if answers version; then
  echo "hotfn: something already serves port $port. Try: HOTFN_PORT=$((port + 1)) make run" >&2
  exit 1
fi

# In a process group of its own, the agent gets one signal, from here, and so drains undisturbed.
set -m
"${hotfn[@]}" start --port "$port" --driver "$driver" --data-dir "${HOTFN_DATA_DIR:-.hotfn}" \
  </dev/null &
agent=$!
set +m
# Its one line of output is its URL.
exec 3< <(exec "${hotfn[@]}" console 2>/dev/null)
console=$!
trap 'trap "" INT TERM HUP; kill "$console" "$agent" 2>/dev/null || true; wait "$agent" || true' EXIT
trap 'exit 130' INT TERM HUP

until answers readyz; do
  if ! kill -0 "$agent" 2>/dev/null; then
    echo 'hotfn: the agent did not start.' >&2
    exit 1
  fi
  sleep 0.2
done

"${hotfn[@]}" deploy --app demo --create-app --local --no-bump examples/hello
answer=$("${hotfn[@]}" invoke demo hello --data '{"name":"hotfn"}')
read -r console_url <&3 || console_url='(it did not start; `hotfn console` says why)'
cat <<END

The function answered: $answer

The agent is serving; Ctrl-C stops it. Call the function with:

  curl -d '{"name":"you"}' $HOTFN_API_URL/t/demo/hello

Watch it in the console:

  $console_url

To use the CLI from another terminal:

  alias hotfn='node $PWD/dist/cli/main.js'
  export HOTFN_API_URL=$HOTFN_API_URL${HOTFN_ENGINE_DIR:+ DOCKER_HOST=$DOCKER_HOST HOTFN_OFFLINE=1}

END
wait "$agent"
