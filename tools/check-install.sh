#!/usr/bin/env bash
# Install from a wheel and from a git URL, outside the checkout, and run a small sweep from each.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'chmod -R u+w "$scratch"; rm -rf "$scratch"' EXIT
cd "$scratch"

python3 -m venv env
env/bin/pip wheel --quiet --no-deps --wheel-dir dist "$checkout"
env/bin/pip install --quiet dist/*.whl
sh "$checkout/tools/system-libraries.sh" env/bin/sumo
package=$(env/bin/python -c 'import sumo_vtg; print(sumo_vtg.__path__[0])')
test -f "$package/py.typed"

small_sweep() {
    env/bin/sumo-vtg sweep bottleneck --laws vtg --penetration 0,1 --seeds 1 --set duration=90 --set warmup=60 --out "$1" >/dev/null
    test -s "$1/outflow.png"
}

# Root ignores permissions, so a file in each cache folder's place is what keeps the package unwritable.
find "$package" -name __pycache__ -prune -exec rm -r {} +
find "$package" -type d -exec touch {}/__pycache__ \;
chmod -R a-w "$package"
XDG_CACHE_HOME="$scratch/cache" small_sweep from-wheel
chmod -R u+w "$package"
find "$package" -name __pycache__ -delete

env/bin/pip uninstall --quiet --yes sumo-vtg libsumo
env/bin/pip install --quiet --no-deps "git+file://$checkout"
env/bin/sumo-vtg --version | grep "back end traci"
small_sweep from-git
cmp <(cut -d, -f1-8 from-wheel/runs.csv) <(cut -d, -f1-8 from-git/runs.csv)
echo "Both installs work, and agree."
