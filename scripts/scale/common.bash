# shellcheck shell=bash
# What the sections of scripts/bench-scale share. The functions act on the store that `use` has
# chosen last. All that a section has started ends with it.
set -euo pipefail
shopt -s inherit_errexit
export LC_ALL=C
: "${VDISK:?run this through scripts/bench-scale}"
work=$(mktemp -d)
declare -A servers=()

clean_up() {
  local pid
  for pid in $(jobs -p); do kill "$pid" 2>/dev/null || true; done
  wait 2>/dev/null
  rm -rf "$work"
}
trap clean_up EXIT

die() { echo "bench-scale: $*" >&2 && exit 1; }
use() { export VDISK_STORE=$work/$1; }
use store
vdisk() { "$VDISK" "$@"; }
uri() { echo "nbd+unix:///$1?socket=$VDISK_STORE/nbd.sock"; }
df_of() { vdisk df --json | jq "$1"; }
mib_in() { echo $(($(numfmt --from=iec "$1") / 1048576)); }

median() { sort -n | awk '{ all[NR] = $1 } END { print all[int((NR + 1) / 2)] }'; }
ratio() { awk -v a="$1" -v b="$2" 'BEGIN { if (b > 0) printf "%.2f\n", a / b; else print "-" }'; }
now_ms() { echo $((${EPOCHREALTIME/./} / 1000)); }
row() { printf '| %s ' "$@" && echo '|'; }
table() { echo && row "$@" && row "${@/*/---}"; }

# Prints for how many ms a command runs.
elapsed_ms() {
  local start
  start=$(now_ms)
  "$@" >/dev/null
  echo $(($(now_ms) - start))
}

# seconds_until LIMIT PAUSE COMMAND...: prints how long it is until the command succeeds.
seconds_until() {
  local start
  start=$(now_ms)
  until "${@:3}"; do
    (($(now_ms) - start < $1 * 1000)) || { echo "over $1" && return; }
    sleep "$2"
  done
  ratio $(($(now_ms) - start)) 1000
}

server() { echo "${servers[$VDISK_STORE]}"; }
peak_mib() { awk '$1 == "VmHWM:" { print int($2 / 1024) }' "/proc/$(server)/status"; }
# This reads the process's CPU clock, since /proc counts only in hundredths of a second.
server_cpu_ms() {
  # shellcheck disable=SC2016 # The dollars are Perl's.
  perl -MTime::HiRes=clock_gettime -e 'printf "%d\n", 1000 * clock_gettime(-8 * $ARGV[0] - 6)' "$(server)"
}
# Prints how many ms of CPU the server uses in that many seconds.
cpu_ms_in() {
  local before
  before=$(server_cpu_ms)
  sleep "$1"
  echo $(($(server_cpu_ms) - before))
}
is_quiet() { (($(cpu_ms_in 1) < 50)); }

# serve DISK: returns once a read of it has been answered.
serve() {
  "$VDISK" serve >/dev/null &
  servers[$VDISK_STORE]=$!
  until qemu-io -r -f raw -c 'read 0 4k' "$(uri "$1")" >/dev/null 2>&1; do
    kill -0 "$(server)" || die "the server has ended"
    sleep 0.01
  done
}

# stop_with SIGNAL
stop_with() {
  [ -n "${servers[$VDISK_STORE]:-}" ] || return 0
  kill "-$1" "$(server)"
  wait "$(server)" 2>/dev/null || [ "$1" = KILL ]
  servers[$VDISK_STORE]=
}
stop() { stop_with TERM; }

# Prints the requests a second, and the slowest in ms.
summary() {
  sed -n '/^{/,$p' | jq -r '.jobs[0] | ([.write, .read, .trim] | max_by(.iops)) |
    "\(.iops | round) \(.clat_ns.max / 1e6 | round)"'
}
fio_options=(--ioengine=nbd --refill_buffers --randrepeat=0 --end_fsync=1 --output-format=json)
# shellcheck disable=SC2034 # The sections use it.
random_writes=(--rw=randwrite --bs=4k --iodepth=32 --norandommap)
job() { fio --name=job "${fio_options[@]}" --uri="$(uri "$1")" "${@:2}" | summary; }
rate() { job "$@" | cut -d ' ' -f 1; }
fill() { job "$1" --rw=write --bs=1m --iodepth=8 --size="$2" >/dev/null; }

# fresh_store SIZE: a served store with one full disk, "base".
fresh_store() {
  stop
  rm -rf "$VDISK_STORE"
  vdisk create base "$1"
  serve base
  fill base "$1"
}

# Prints the medians of two columns of rates, and of their ratios.
pairs_row() {
  cat >"$work/pairs"
  row "$1" "$(cut -d ' ' -f 1 "$work/pairs" | median)" "$(cut -d ' ' -f 2 "$work/pairs" | median)" \
    "$(awk '{ printf "%.2f\n", $2 / $1 }' "$work/pairs" | median)"
}

# hold DISK...: one process attaches the disks, writes and flushes a block of each, and then stays
# idle until `release`. It speaks NBD itself, since a client for each disk would cost CPU of its own.
hold() {
  rm -f "$work/held"
  # shellcheck disable=SC2016 # The dollars are Perl's.
  perl -MIO::Socket::UNIX -e '
    my ($socket, $done, @disks) = @ARGV;
    sub take { read($_[0], my $bytes, $_[1]) == $_[1] or die "the server hung up\n"; $bytes }
    my @links = map {
      my $link = IO::Socket::UNIX->new(Peer => $socket) or die "cannot connect: $!\n";
      take($link, 18);
      print $link pack("N a8 N N/a*", 3, "IHAVEOPT", 1, $_);
      take($link, 10);
      for my $request ([1, pack("A4096", $_)], [3, ""]) {
        print $link pack("N n n Q> Q> N/a*", 0x25609513, 0, $request->[0], 0, 0, $request->[1]);
        unpack("x4 N", take($link, 16)) == 0 or die "a request to $_ failed\n";
      }
      $link
    } @disks;
    open(my $mark, ">", $done) or die;
    sleep' "$VDISK_STORE/nbd.sock" "$work/held" "$@" &
  holder=$!
  until [ -e "$work/held" ]; do
    kill -0 "$holder" || die "cannot attach the disks"
    sleep 0.05
  done
}
release() {
  kill "$holder"
  wait "$holder" 2>/dev/null || true
}
