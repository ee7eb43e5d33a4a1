# shellcheck shell=bash
# Installations of PostgreSQL from conda-forge.

need_micromamba() {
    command -v micromamba >/dev/null || die "this needs micromamba on PATH, for conda-forge's builds of PostgreSQL"
}

# Usage: create_conda_prefix FOLDER ARGUMENT...
# The files are copies, since staging changes their modes.
create_conda_prefix() {
    need_micromamba
    mkdir -p "${1%/*}"
    micromamba create --yes --quiet --always-copy --prefix "$@"
}
