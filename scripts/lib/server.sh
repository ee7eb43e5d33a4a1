# shellcheck shell=bash
# Private copies of PostgreSQL, and throwaway servers that run from them.

# Usage: stage_copy NAME PG_CONFIG LIBRARY [CHECKOUT]
# Sets `prefix` and `staged_bindir`. The copy is in /tmp, as the server's account may be unable to read the checkout.
# mktemp gives it a name that nobody can have taken, and only its owner can write in it.
stage_copy() {
    prefix=$(mktemp -d "/tmp/time_permissions-$1.XXXXXXXX")
    at_exit remove_unless_kept "$prefix"
    staged_bindir=$("${4:-.}/scripts/stage" "$2" "$3" "$prefix")
}

remove_unless_kept() { [[ $1 == "${kept_prefix:-}" ]] || remove_copy "$1"; }

remove_copy() {
    if [[ -f $1/server/data/postmaster.pid ]]; then
        # This fails when the server is gone already, which is as good.
        as_server "$1/bin/pg_ctl" stop --silent --pgdata "$1/server/data" --mode immediate 2>/dev/null || true
    fi
    rm -rf "$1"
}

server_account() { if id postgres &>/dev/null; then echo postgres; else echo nobody; fi; }

# PostgreSQL refuses to run as root.
as_server() (
    cd / || exit
    if is_root; then PATH=$PATH:/usr/sbin:/sbin runuser -u "$(server_account)" -- "$@"; else "$@"; fi
)

# Starts a server from the copy staged last, and points PATH and the PG* variables at it.
# It has no TCP port, and its socket is in a folder that only the server's account can enter.
start_server() {
    local folder=$prefix/server
    unset "${!PG@}"
    export PGHOST=$folder PGPORT=5432 PGUSER=postgres PGDATABASE=postgres PATH=$staged_bindir:$PATH
    say "Starting a throwaway server in $prefix"
    ln -s "$staged_bindir" "$prefix/bin"
    mkdir -m 700 "$folder"
    if is_root; then chown "$(server_account):" "$folder"; fi
    as_server env LC_ALL=C.UTF-8 "$staged_bindir/initdb" --pgdata "$folder/data" --username postgres --auth trust \
        --encoding UTF8 --no-sync >/dev/null
    as_server tee -a "$folder/data/postgresql.conf" >/dev/null <<SETTINGS
listen_addresses = ''
unix_socket_directories = '$folder'
shared_preload_libraries = 'time_permissions'
fsync = off
SETTINGS
    if ! as_server "$staged_bindir/pg_ctl" start --silent --pgdata "$folder/data" --log "$folder/server.log"; then
        cat "$folder/server.log" >&2
        die "the server did not start"
    fi
}
