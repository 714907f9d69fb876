# shellcheck shell=bash
_evenkeel() {
    local line=${COMP_LINE:0:COMP_POINT} command="" choices word previous
    local -a words contact=()
    read -ra words <<<"$line"
    [[ $line == *' ' ]] && words+=("")
    # Bash splits at the @ and : of an ID, so the word is taken from the line.
    local current=${words[-1]}
    for word in "${words[@]:1:${#words[@]}-2}"; do
        case $previous in
        -c | --config | --admin) contact+=("$previous" "$word") ;;
        --listen | --to | --check) ;;
        *) [[ -z $command && $word != -* ]] && command=$word ;;
        esac
        previous=$word
    done
    if [[ $previous == -c || $previous == --config ]]; then
        mapfile -t COMPREPLY < <(compgen -f -- "$current")
        compopt -o filenames 2>/dev/null
        return
    fi
    case $command in
    "") choices="check probe route status health drain disable enable add remove reload upgrade certificates events --listen --to --tcp --check --version" ;;
    check) choices="--print" ;;
    route) choices="--method --header --client --listener" ;;
    reload | upgrade) choices="--pid" ;;
    certificates) choices="--json" ;;
    events) choices="--json --follow" ;;
    status | drain | disable | enable | add | remove)
        local listing ids upstreams
        listing=$("${words[0]}" "${contact[@]}" status --json 2>/dev/null)
        ids=$("${words[0]}" "${contact[@]}" status 2>/dev/null | grep -oE '^\S+@\S+')
        upstreams=$(sed -nE 's/^    "name": "(.*)",$/\1/p' <<<"$listing")
        case $command in
        status) choices="--json --watch --unhealthy $upstreams" && [[ $current == *@* ]] && choices=$ids ;;
        add) choices="--wait --timeout --address --weight --backup ${upstreams//$'\n'/@ }${upstreams:+@}" ;;
        *) choices="--wait --timeout $ids" ;;
        esac
        ;;
    esac
    COMPREPLY=()
    local before_break=${current%"${current##*:}"}
    local -a all
    read -rd '' -a all <<<"$choices --config --admin --help"
    for word in "${all[@]}"; do
        [[ $word == "$current"* ]] && COMPREPLY+=("${word#"$before_break"}")
    done
    [[ ${COMPREPLY[*]} == *@ ]] && compopt -o nospace 2>/dev/null
    return 0
}
complete -F _evenkeel evenkeel
