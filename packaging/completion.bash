# shellcheck shell=bash
_vdisk() {
  local line=${COMP_LINE:0:COMP_POINT} words typed='' one
  # Split here, since bash would also split at the @ of DISK@SNAP.
  read -ra words <<<"$line"
  if [[ $line != *' ' ]]; then
    typed=${words[-1]}
    unset 'words[-1]'
  fi
  words=("${words[@]/#\~\//$HOME/}")
  COMPREPLY=()
  while read -r one; do
    if [[ $one == :files ]]; then
      [[ $typed == -* ]] || compopt -o default 2>/dev/null
    elif [[ $one == "$typed"* && ($one != -* || $typed == -*) ]]; then
      if [[ $typed == *@* && $COMP_WORDBREAKS == *@* ]]; then one=@${one#*@}; fi
      COMPREPLY+=("$one")
    fi
  done < <(timeout 2 "${1/#\~\//$HOME/}" complete -- "${words[@]:1}" 2>/dev/null)
  if [[ ${COMPREPLY[*]} == *[=@] ]]; then compopt -o nospace 2>/dev/null; fi
  return 0
}
complete -F _vdisk vdisk
