# What the scripts named check-* share.

unset "${!SQFGAP_@}"
declare server_program='' server_id='' url=''

say() {
    echo "${0##*/}: $1"
}

fail() {
    say "$1" >&2
    [ ! -f server.log ] || tail -n 20 server.log >&2
    exit 1
}

# Stops unless each of these programs is installed.
needs() {
    local program
    for program; do
        command -v "$program" >/dev/null || fail "it needs $program; the top of the script names the packages"
    done
}

# Tries a command for up to $patience seconds, by default two minutes.
eventually() {
    local -ri deadline=$((SECONDS + ${patience:-120}))
    until "$@"; do
        ((SECONDS < deadline)) || fail "this never came true: $*"
        sleep 0.2
    done
}

request() {
    curl --silent --show-error --fail --noproxy '*' --max-time 30 "$@"
}

# Starts the program $1 as a server in this folder, with the flags that follow, and sets $url.
start_server() {
    server_program=$1
    "$@" --listen 127.0.0.1:0 >server.log 2>&1 &
    server_id=$!
    eventually grep -qs 'http://127.0.0.1:[1-9]' server.log
    url=$(grep -m 1 -o 'http://127.0.0.1:[0-9]*' server.log)
}

stop_server() {
    local -r id=$server_id
    server_id=
    [ -z "$id" ] || { kill "$id" && wait "$id"; }
}

admin() {
    "$server_program" admin --url "$url" "$@"
}

# Whether jq's filter $1 holds for the reply to the admin's command that follows.
holds() {
    admin --json "${@:2}" 2>/dev/null | jq --exit-status "$1" >/dev/null
}

# Prints the path of one of this checkout's programs. It is built as the tests build it, so that little is built twice.
built() {
    cargo build --quiet --locked --workspace --test e2e --bin "$1" --message-format json |
        jq -r --arg name "$1" 'select(.target.name == $name) | .executable // empty'
}
