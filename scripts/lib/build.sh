# shellcheck shell=bash
# Builds the library and the Python environment, both in target/.

export PYTHONDONTWRITEBYTECODE=1
PATH=$PATH:${CARGO_HOME:-${HOME:-/root}/.cargo}/bin
venv=$PWD/target/venv

# Root leaves nothing of its own in a user's checkout.
hand_back_target() {
    if is_root && [[ ! -O . ]]; then chown -hR --reference=. target; fi
}

mkdir -p target
hand_back_target
at_exit hand_back_target

# Runs a command, after any VARIABLE=value, with Rust on PATH. Under `sudo make`, that is the user's Rust, as the user.
with_rust() {
    local home
    if is_root && [[ ! -O . && ${SUDO_UID:-} == "$(stat -c %u .)" ]]; then
        home=$(getent passwd "$SUDO_UID" | cut -d: -f6)
        if [[ -x $home/.cargo/bin/cargo ]]; then
            hand_back_target
            runuser -u "$(stat -c %U .)" -- env "PATH=$home/.cargo/bin:$PATH" "$@"
            return
        fi
    fi
    command -v cargo >/dev/null || die "cargo is not on PATH; install Rust 1.95 or later"
    env "$@"
}

# Usage: cargo_for PG_CONFIG COMMAND [ARGUMENT...]
# Each major version has one folder and one profile, so that clippy and the build generate the bindings only once.
# pgrx runs rustfmt on those bindings just to make them readable; `true` saves the time and the dependency.
cargo_for() {
    local major
    major=$(major_of "$1")
    with_rust "PGRX_PG_CONFIG_PATH=$1" RUSTFMT=true \
        cargo "$2" --release --locked --features "pg$major" --target-dir "target/pg$major" "${@:3}"
}

# Usage: build_library PG_CONFIG
# Sets `library`.
build_library() {
    local major
    major=$(major_of "$1")
    say "Building for PostgreSQL $major (the first build takes a few minutes)"
    cargo_for "$1" build --lib
    # shellcheck disable=SC2034
    library=$PWD/target/pg$major/release/libtime_permissions.so
}

need_venv() {
    if cmp -s tests/requirements.txt "$venv/requirements.txt" && "$venv/bin/pip" --version &>/dev/null; then return; fi
    say "Installing the Python tools in target/venv"
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || die "this needs Python 3.11 or later as python3"
    python3 -m venv --clear "$venv"
    "$venv/bin/pip" install --quiet --disable-pip-version-check --requirement tests/requirements.txt
    cp tests/requirements.txt "$venv/requirements.txt"
}
