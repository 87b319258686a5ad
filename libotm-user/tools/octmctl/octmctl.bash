# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# Bash completion for octmctl. Commands and options come from its own help.

_octmctl_words() {
	mapfile -t COMPREPLY < <(compgen -W "$1" -- "$2")
}

_octmctl_files() {
	compopt -o filenames 2>/dev/null
	mapfile -t COMPREPLY < <(compgen -f -- "${1:-/dev/shm/}")
}

# The COMMAND of "atomic" starts at word $1.
_octmctl_command() {
	if declare -F _command_offset >/dev/null; then
		_command_offset "$1"
	elif ((COMP_CWORD == $1)); then
		mapfile -t COMPREPLY < <(compgen -c -- "$2")
	else
		compopt -o default 2>/dev/null
	fi
}

_octmctl() {
	local tool=${1/#\~/$HOME} current=$2 command=${COMP_WORDS[1]} operands=() words i

	COMPREPLY=()
	if ((COMP_CWORD == 1)) || [[ $command == help ]]; then
		words=$("$tool" --help 2>/dev/null | sed -n 's/^  \([a-z]*\) .*/\1/p')
		_octmctl_words "$words --help --version" "$current"
		return
	fi

	for ((i = 2; i < COMP_CWORD; i++)); do
		case ${COMP_WORDS[i]} in
		--)
			if [[ $command == atomic ]]; then
				_octmctl_command $((i + 1)) "$current"
				return
			fi
			;;
		--timeout | --count | --value)
			# Bash makes three words of --timeout=2s.
			[[ ${COMP_WORDS[i + 1]} != = ]] || ((i++))
			((++i < COMP_CWORD)) || return 0
			;;
		--*) ;;
		*) operands+=("${COMP_WORDS[i]}") ;;
		esac
	done

	if [[ $current == -* ]]; then
		words=$("$tool" "$command" --help 2>/dev/null | sed -n 's/^  \(--[a-z-]*\) .*/\1/p')
		[[ $command != atomic ]] || words+=" --"
		_octmctl_words "$words" "$current"
		return
	fi
	case $command:${#operands[@]} in
	doctor:*) ;;
	*:0) _octmctl_files "$current" ;;
	atomic:1) _octmctl_words -- "$current" ;;
	commit:1 | abort:1)
		words=$("$tool" ps -- "${operands[0]}" 2>/dev/null |
			awk -v command="$command" \
				'/^[0-9]/ && (command == "abort" || $4 == "held") && !seen[$1]++ {
					print $1
				}')
		_octmctl_words "$words" "$current"
		;;
	esac
}

complete -F _octmctl octmctl
