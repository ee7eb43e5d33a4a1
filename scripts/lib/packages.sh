# shellcheck shell=bash
# Finds the PostgreSQL to build for, and installs the Debian packages that are missing.

debian_root=/usr/lib/postgresql

has_apt() { command -v apt-get >/dev/null; }

refresh_package_lists() {
    [[ -z ${package_lists_are_fresh:-} ]] || return 0
    say "Updating the package lists"
    # One broken source need not stop us; the installation says so if a package is out of reach.
    as_root apt-get update || say "Some package lists could not be updated"
    package_lists_are_fresh=yes
}

# Debian's server package makes and starts a cluster unless it is told not to.
forbid_default_cluster() {
    local folder=/etc/postgresql-common/createcluster.d
    as_root mkdir -p "$folder"
    at_exit as_root rm -f "$folder/time_permissions.conf"
    echo 'create_main_cluster = false' | as_root tee "$folder/time_permissions.conf" >/dev/null
}

# Elsewhere than on Debian and its relatives, the packages are up to the user.
need_packages() {
    has_apt || return 0
    local package missing=()
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    is_root || command -v sudo >/dev/null || die "there is no sudo; as root, run: apt-get install ${missing[*]}"
    refresh_package_lists
    say "Installing ${missing[*]}"
    (
        # shellcheck disable=SC2034
        exit_actions=()
        if [[ " ${missing[*]} " =~ \ postgresql-[0-9]+\  ]]; then forbid_default_cluster; fi
        # needrestart, where it is installed, would restart a running server.
        as_root env DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1 \
            apt-get install --yes --no-install-recommends --no-remove -o DPkg::Lock::Timeout=300 "${missing[@]}"
    )
}

# Sets `bindir`, which need not exist yet.
choose_bindir() {
    local servers=("$debian_root"/*/bin/postgres) version
    if [[ ${PG_CONFIG:-} == "$debian_root"/*/bin/pg_config ]]; then
        bindir=${PG_CONFIG%/*}
    elif [[ -n ${PG_CONFIG:-} ]]; then
        bindir=$("$PG_CONFIG" --bindir) || die "PG_CONFIG does not name a working pg_config: $PG_CONFIG"
    elif bindir=$(pg_config --bindir 2>/dev/null) && [[ -x $bindir/postgres || ${#servers[@]} == 0 ]]; then
        return
    elif ((${#servers[@]})); then
        # Debian's pg_config speaks for the newest client, which may have no server.
        bindir=$(dirname "$(printf '%s\n' "${servers[@]}" | sort -V | tail -n 1)")
    else
        has_apt || die "no pg_config is on PATH; install PostgreSQL with its headers, or set PG_CONFIG"
        refresh_package_lists
        version=$(LC_ALL=C apt-cache depends postgresql | sed -n 's/.*Depends: postgresql-\([0-9][0-9]*\)$/\1/p')
        [[ -n $version ]] || die "apt offers no PostgreSQL; install it with its headers, and set PG_CONFIG"
        bindir=$debian_root/$version/bin
    fi
}

check_major() {
    grep -q "^pg$1 = " Cargo.toml || die "PostgreSQL $1 is not supported; set PG_CONFIG to a server from 15 to 18"
}

# Usage: need_postgres headers|server [PACKAGE...]
# Installs that much of PostgreSQL, the build tools and the packages, all in one go. Sets `pg_config`.
need_postgres() {
    local wanted=$1 bindir packages=(gcc libc6-dev libclang-dev "${@:2}")
    choose_bindir
    if [[ $bindir =~ ^$debian_root/([0-9]+)/bin$ ]]; then
        local major=${BASH_REMATCH[1]}
        check_major "$major"
        packages+=("postgresql-server-dev-$major")
        [[ $wanted == headers ]] || packages+=("postgresql-$major")
    fi
    need_packages "${packages[@]}"

    pg_config=$bindir/pg_config
    [[ -x $pg_config ]] || pg_config=$(command -v "${PG_CONFIG:-pg_config}") || die "$bindir holds no pg_config"
    check_major "$(major_of "$pg_config")"
    [[ -f $("$pg_config" --includedir-server)/postgres.h ]] || die "the server headers of $pg_config are not installed"
    [[ $wanted == headers || -x $bindir/postgres ]] || die "$bindir holds no server; set PG_CONFIG to one that has"
}
