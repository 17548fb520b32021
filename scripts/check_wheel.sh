#!/usr/bin/env bash
# Builds the sdist and, from it, the wheel; installs that with unpinned dependencies outside the
# checkout; and runs the demo and the local Airflow from it. An argument replaces the wheel:
#   scripts/check_wheel.sh "git+file://$PWD"
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
up=
trap '[ -z "$up" ] || { kill "$up"; wait "$up" || true; }; rm -rf "$work"' EXIT
cd "$work"

if (($# == 0)); then
  "$checkout/.venv/bin/python" -m build --outdir dist "$checkout" >build.log 2>&1 ||
    { cat build.log; exit 1; }
  set -- dist/*.whl
fi
"${PYTHON:-python3}" "$checkout/scripts/install.py" venv "$1"

unset CAPFIRM_DATABASE_URL
export CAPFIRM_HOME="$work/capfirm home"
venv/bin/capfirm demo

port=$(venv/bin/python -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
venv/bin/capfirm up --demo --port "$port" >up.log 2>&1 &
up=$!
replayed="SELECT count(*) > 0 FROM capfirm.settlements WHERE delivery_day > '2013-01-01'"
for _ in $(seq 120); do
  sleep 5
  kill -0 "$up" || { up=; break; }
  if [ "$(venv/bin/capfirm psql -Atc "$replayed")" = t ]; then
    echo "The installed package ran the demo, and its Airflow settled a replayed day."
    exit 0
  fi
done
grep -vi password up.log
echo "capfirm up --demo settled no replayed day." >&2
exit 1
