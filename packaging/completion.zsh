#compdef vdisk
local -a all before
before=(${(Q)${words[1,CURRENT-1]/#\~\//$HOME/}})
all=(${(f)"$(timeout 2 ${before[1]} complete -- ${before[2,-1]} 2>/dev/null)"})
[[ $PREFIX == -* ]] || all=(${all:#-*})
(( ${all[(I):files]} )) && _files
all=(${all:#:files})
compadd -- ${all:#*[=@]}
compadd -S '' -- ${(M)all:#*[=@]}
