#!/usr/bin/env bash
# Installs capfirm outside the checkout with unpinned dependencies, and runs both demos and
# `capfirm up --demo`. It does so from a wheel built from the sdist, and then from the git URL of
# the checkout's last commit. Arguments replace those two:
#   scripts/check_wheel.sh dist/*.whl
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-python3}
work=$(mktemp -d)
bin=$work/venv/bin
up=
trap 'rm -rf "$work"' EXIT
unset CAPFIRM_DATABASE_URL PYTHONPATH

stop_up() {
  [[ -z $up ]] || { kill "$up" && wait "$up"; } || true
  up=
}

fail() {
  grep -vi password up.log
  echo "$1" >&2
  exit 1
}

check_up() {
  local port give_up_at=$((SECONDS + 900))
  port=$("$bin/python" -c 'from capfirm.local.stack import free_port; print(free_port())')
  touch up.log
  "$bin/capfirm" up --demo --port "$port" >up.log 2>&1 &
  up=$!
  until grep -q "The past week is" up.log; do
    kill -0 "$up" || fail "capfirm up --demo ended by itself."
    ((SECONDS < give_up_at)) || fail "capfirm up --demo did not end its backfills."
    sleep 1
  done
  grep -q "The past week is nominated and settled" up.log || fail "A demo's backfill failed."
  local replayed="SELECT count(DISTINCT plant) FROM capfirm.settlements WHERE replay"
  [[ $("$bin/capfirm" psql -XAtc "$replayed") == 2 ]] || fail "A demo has no replayed day settled."
  stop_up
}

# The sources share one environment, so that the dependencies are installed once.
check() (
  trap stop_up EXIT
  "$python" "$checkout/scripts/install.py" "$work/venv" "$1"
  cd "$(mktemp -d "$work/site.XXXX")"
  export CAPFIRM_HOME="$PWD/capfirm home"
  "$bin/capfirm" demo
  "$bin/capfirm" demo island
  check_up
  "$bin/pip" uninstall --quiet --yes capfirm
  echo "Installed from $1, capfirm ran both demos, and its Airflow settled their past week."
)

if (($# == 0)); then
  "$checkout/.venv/bin/python" -m build --outdir "$work" "$checkout" >"$work/build.log" 2>&1 ||
    { cat "$work/build.log"; exit 1; }
  url=$("$python" -c 'import pathlib, sys; print(pathlib.Path(sys.argv[1]).as_uri())' "$checkout")
  set -- "$work"/*.whl "git+$url@$(git -C "$checkout" rev-parse HEAD)"
fi
for source in "$@"; do
  check "$source"
done
