#!/usr/bin/env bash
# Install from a wheel and from a git URL, outside the checkout, and use each as a user would.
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
    env/bin/sumo-vtg sweep motorway --laws vtg --penetration 0,1 --seeds 1 --set duration=120 --set warmup=90 --out "$1" >/dev/null
    test -s "$1/outflow.png"
}

# A run and a sweep with a user's law, whose file is then deleted. The second install has only the folders.
store_own_law() {
    printf 'class Mine:\n    def acceleration(self, gap, speed, leader_speed):\n        return 0.2 * (gap - 3 - speed)\n' >mine.py
    env/bin/sumo-vtg run merge --law mine.py:Mine --set duration=70 --out own-run >/dev/null
    env/bin/sumo-vtg sweep braking --laws mine.py:Mine --vary leader.decel=1,2 --out own-sweep >/dev/null
    rm mine.py
}

play() {
    rm own-run/player.html
    env/bin/sumo-vtg play own-run --no-open >/dev/null
    grep -q "player/clock.js" own-run/player.html
}

# Root ignores permissions, so a file in each cache folder's place is what keeps the package unwritable.
find "$package" -name __pycache__ -prune -exec rm -r {} +
find "$package" -type d -exec touch {}/__pycache__ \;
chmod -R a-w "$package"
export XDG_CACHE_HOME="$scratch/cache"
small_sweep from-wheel
store_own_law
play
chmod -R u+w "$package"
find "$package" -name __pycache__ -delete

env/bin/pip uninstall --quiet --yes sumo-vtg libsumo
env/bin/pip install --quiet --no-deps "git+file://$checkout"
env/bin/sumo-vtg --version | grep "back end traci"
small_sweep from-git
play
env/bin/sumo-vtg repeat own-run --trust-code
env/bin/sumo-vtg repeat own-sweep --trust-code
cmp <(cut -d, -f1-8 from-wheel/runs.csv) <(cut -d, -f1-8 from-git/runs.csv)
echo "Both installs work, and agree."
