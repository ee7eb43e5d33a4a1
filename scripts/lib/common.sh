# shellcheck shell=bash
# Sourced by the other scripts: works from the top of the checkout and stops at the first failure.
set -euo pipefail
shopt -s inherit_errexit nullglob
umask 022
cd "$(dirname "${BASH_SOURCE[0]}")/../.." || exit

say() { printf '==> %s\n' "$*" >&2; }

die() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

is_root() { ((EUID == 0)); }

as_root() {
    if is_root; then
        "$@"
    else
        command -v sudo >/dev/null || die "this needs root, and there is no sudo: $*"
        sudo "$@"
    fi
}

major_of() { "$1" --version | sed -E 's/^PostgreSQL ([0-9]+).*/\1/'; }

extension_version() { sed -n "s/^default_version = '\(.*\)'/\1/p" time_permissions.control; }

exit_actions=()

# Runs a command when the script ends, however it ends. The last one added runs first.
at_exit() {
    exit_actions=("$(printf '%q ' "$@")" "${exit_actions[@]}")
    trap run_exit_actions EXIT
    trap 'exit 130' HUP INT TERM
}

run_exit_actions() {
    local action
    for action in "${exit_actions[@]}"; do
        eval "$action" || true
    done
}
