#!/bin/sh
# Even headless SUMO links against X11 and OpenGL. Install those if the given sumo cannot start.
set -u
sumo=$1
complaint=$("$sumo" --version 2>&1) && exit 0

if command -v apt-get >/dev/null; then
    line="apt-get update && apt-get install -y libx11-6 libxext6 libxrender1 libgl1 libatomic1 libexpat1 zlib1g"
elif command -v dnf >/dev/null; then
    line="dnf install -y libX11 libXext libXrender mesa-libGL libatomic expat zlib"
else
    printf '%s\nSUMO cannot start. Install X11, Xext, Xrender, GL, atomic, expat and zlib.\n' "$complaint" >&2
    exit 1
fi

if [ "$(id -u)" = 0 ]; then
    sh -c "$line"
elif sudo -n true 2>/dev/null; then
    sudo sh -c "$line"
fi
"$sumo" --version >/dev/null 2>&1 && exit 0
printf "%s\nSUMO's system libraries are missing. Install them with:\n\n    sudo sh -c '%s'\n\n" "$complaint" "$line" >&2
exit 1
