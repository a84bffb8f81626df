# SPDX-License-Identifier: GPL-3.0-or-later
# Shared by the scripts beside it: installs what is missing and builds. Prints to standard
# error only. Expects $root, the top of the checkout.

build=${NBIOT_BUILD_DIR:-$root/build}
venv=$root/build/venv
# The interpreter that Debian's GNU Radio is built for, whatever comes first on PATH.
python=/usr/bin/python3

run_packages=(
    cmake g++ gnuradio gnuradio-dev libeigen3-dev libfftw3-dev libhwy-dev ninja-build pkg-config
    pybind11-dev python3-dev python3-matplotlib python3-numpy python3-rich python3-scipy
    python3-sklearn
)
test_packages=(git libitpp-dev python3-distributed python3-venv tshark)

say() { printf 'gr-nbiot: %s\n' "$*" >&2; }

install_packages() {
    if ! command -v dpkg-query >/dev/null; then
        say "this is not Debian, so no packages are checked; docs/install.md lists them"
        return
    fi
    local package installed missing=() as_root=()
    installed=$(dpkg-query -W -f '${db:Status-Status} ${Package}\n' "$@" 2>/dev/null || true)
    for package; do
        [[ $'\n'$installed$'\n' == *$'\n'"installed $package"$'\n'* ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID == 0)); then
        say "installing with apt-get: ${missing[*]}"
    elif command -v sudo >/dev/null; then
        say "installing with sudo apt-get, which may ask for your password: ${missing[*]}"
        as_root=(sudo)
    else
        say "packages are missing and there is no sudo; as root, run: apt-get install ${missing[*]}"
        exit 1
    fi
    "${as_root[@]}" apt-get update -qq >&2 </dev/null
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --no-install-recommends "${missing[@]}" >&2 </dev/null
    # A build that exists must look for its optional libraries again.
    [[ ! -f $build/CMakeCache.txt ]] || touch "$build/CMakeCache.txt"
}

# Runs a command, one at a time in this checkout, and shows its output only if it fails.
quietly() {
    local log
    mkdir -p "$build"
    if ! log=$(flock "$build/.lock" "$@" 2>&1 </dev/null); then
        printf '%s\n' "$log" >&2
        exit 1
    fi
}

build_module() {
    if [[ ! -f $build/build.ninja || $# -gt 0 ]]; then
        [[ -f $build/build.ninja ]] || say "building in $build; the first time takes a few minutes"
        local launcher=()
        command -v ccache >/dev/null && launcher=(-DCMAKE_CXX_COMPILER_LAUNCHER=ccache)
        quietly cmake -S "$root" -B "$build" -G Ninja "${launcher[@]}" "$@"
    fi
    quietly ninja -C "$build" -j "$(nproc)"
    export PYTHONPATH=$build/test_modules${PYTHONPATH:+:$PYTHONPATH}
    export GRC_BLOCKS_PATH=$root/grc${GRC_BLOCKS_PATH:+:$GRC_BLOCKS_PATH}
}

# Development tools live in a venv that also sees the system's GNU Radio.
install_tools() {
    install_packages "${run_packages[@]}" "${test_packages[@]}"
    cmp -s "$root/scripts/tools.txt" "$venv/tools.txt" && return
    say "installing the development tools into $venv"
    quietly "$python" -m venv --system-site-packages "$venv"
    # Debian's GNU Radio needs Debian's NumPy, so pip must not bring another.
    quietly "$venv/bin/python" -m pip install -r "$root/scripts/tools.txt" \
        "numpy==$("$python" -c 'import numpy; print(numpy.__version__)')"
    cp "$root/scripts/tools.txt" "$venv/tools.txt"
}
