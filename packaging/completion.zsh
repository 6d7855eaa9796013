#compdef vdisk
local -a all
all=(${(f)"$(timeout 2 ${words[1]} complete -- ${(Q)words[2,CURRENT-1]} 2>/dev/null)"})
[[ $PREFIX == -* ]] || all=(${all:#-*})
(( ${all[(I):files]} )) && _files
all=(${all:#:files})
compadd -- ${all:#*[=@]}
compadd -S '' -- ${(M)all:#*[=@]}
