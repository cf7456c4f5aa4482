# shellcheck shell=bash
# Completion for fairlock(1). Commands, options and lock names come from the program itself.

# Offers the lines of standard input that start with the current word. Names are users' text,
# so they are never expanded.
_fairlock_offer() {
    local line quoted
    while IFS= read -r line; do
        printf -v quoted %q "$line"
        [[ $quoted != "$cur"* && $line != "$cur"* ]] || COMPREPLY+=("$quoted")
    done
}

_fairlock_takes_value() {
    [[ $1 =~ ^(-[a-z]*[wEcj]|--(timeout|wait|conflict-exit-code|command|max-hold|min-hold|label|permits|algorithm|capacity|mode|group|namespace|format|duration|older-than|listen|token-file|allow-host|take|key|fd|start|length|metrics-locks|filter|sort|long-hold|since|until|at|last|history|ttl))$ ]]
}

_fairlock() {
    local cur=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
    local program=$1 command='' index scope=()
    COMPREPLY=()
    for ((index = 1; index < COMP_CWORD; index++)); do
        local word=${COMP_WORDS[index]}
        if _fairlock_takes_value "$word"; then
            [[ ${COMP_WORDS[++index]} != = ]] || ((index++))
            [[ $word != --namespace ]] || scope=(--namespace "${COMP_WORDS[index]}")
        elif [[ $word == --etcd && ${COMP_WORDS[index + 2]} == : ]]; then
            return # bash has split its URL at each colon
        elif [[ $word != -* && -z $command ]]; then
            command=$word
        elif [[ $word != -* && $command =~ ^(run|flock)$ ]]; then
            # Past the lock's name comes a command line of its own.
            [[ ${COMP_WORDS[index + 1]} != -- ]] || ((index++))
            ! declare -F _command_offset >/dev/null || _command_offset $((index + 1))
            return
        fi
    done

    if [[ $previous == --algorithm && $command == stress ]]; then
        _fairlock_offer < <("$program" algorithms | awk '/^  [a-z]/ { print $1 } END { print "all" }')
    elif [[ $previous == --algorithm ]]; then
        _fairlock_offer < <(printf '%s\n' bakery keyed sliced filter peterson)
    elif [[ $previous == --sort ]]; then
        _fairlock_offer < <(printf '%s\n' state name queue rate wait turns)
    elif [[ $previous == --format ]]; then
        _fairlock_offer < <(printf '%s\n' jsonl perfetto)
    elif [[ $previous == --token-file || $previous == --trace || $previous == --history ]]; then
        _fairlock_offer < <(compgen -f -- "$cur")
    elif _fairlock_takes_value "$previous"; then
        return
    elif [[ $cur == -* ]]; then
        _fairlock_offer < <("$program" ${command:+"$command"} --help 2>/dev/null |
            sed '/^Example/,$d' | grep -oE -- '--[a-z][a-z-]+' | sort -u)
    elif [[ -z $command ]]; then
        _fairlock_offer < <("$program" --help | awk '/^Example/ { exit } /^  [a-z]/ { print $1 }')
    elif [[ $command == flock ]]; then
        _fairlock_offer < <(compgen -f -- "$cur")
    elif [[ $command =~ ^(run|status|remove|prune|trace|history)$ ]]; then
        _fairlock_offer < <("$program" status --names "${scope[@]}" 2>/dev/null)
    fi
}

complete -F _fairlock fairlock
