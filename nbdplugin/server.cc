#include "nbdplugin/server.h"

#include <sys/prctl.h>

#include <absl/strings/numbers.h>
#include <systemd/sd-daemon.h>

#include <chrono>

#include "base/allocator.h"
#include "base/headroom.h"
#include "base/parent_death_signal.h"
#include "base/rpc/grpc_setup.h"
#include "base/text.h"
#include "nbdplugin/nbdkit_hooks.h"
#include "nbdplugin/nbdkit_user.h"
#include "node/control/connect.h"
#include "node/store/tunables.h"
#include "node/web/metrics.h"

namespace vdisk::nbdplugin {
namespace {

// A recent Linux gives each process a futex table of its own, sized by the number of processors: 16
// slots for two. Each wake-up of a busy disk would then search past the sleeping threads of
// hundreds of idle connections. An older kernel refuses the call, and has one large table for all
// processes.
void enlarge_futex_table() {
  constexpr int kFutexHash = 78;     // PR_FUTEX_HASH
  constexpr uint64_t kSetSlots = 1;  // PR_FUTEX_HASH_SET_SLOTS
  constexpr uint64_t kSlots = 4096;
  ::prctl(kFutexHash, kSetSlots, kSlots, 0UL, 0UL);
}

}  // namespace

using namespace std::chrono_literals;

void Server::log(Severity severity, std::string_view line) const {
  if (under_serve_) {
    write_log(severity, line);
  } else if (severity != Severity::kInfo) {
    nbdkit_log_(line);
  }
}

void Server::log_failure(std::string_view line) {
  constexpr uint64_t kMaxLinesPerWindow = 20;
  const MutexLock lock(failure_log_mutex_);
  if (const auto now = clock_.now(); now > failure_window_start_ + 10s) {
    if (failures_in_window_ > kMaxLinesPerWindow)
      log(Severity::kError,
          fmt::format("{} more requests had failed", failures_in_window_ - kMaxLinesPerWindow));
    failure_window_start_ = now;
    failures_in_window_ = 0;
  }
  if (++failures_in_window_ <= kMaxLinesPerWindow) log(Severity::kError, line);
}

Status Server::configure(std::string_view key, const std::string& value) {
  if (key == "store") {
    path_ = value;
  } else if (const node::Tunable* const tunable = node::find_tunable(key)) {
    return tunable->apply(value, options_);
  } else if (key == "under-serve") {
    under_serve_ = true;
    restore_parent_death_signal(value);
  } else if (key == "tcp-needs-tls") {
    if (!absl::SimpleAtob(value, &tcp_needs_tls_)) {
      return fail(Code::kInvalid, "{} is {}; give true or false", key, quote(value));
    }
  } else {
    return fail(Code::kInvalid, "there is no parameter {}; see 'nbdkit vdisk --help'", quote(key));
  }
  return {};
}

Status Server::prepare() {
  if (path_.empty()) return fail(Code::kInvalid, "no store is given; add store=DIR");
  tune_allocator();
  prepare_grpc();
  allocate_without_writeback();
  raise_descriptor_limit();

  // If nbdkit runs as root with --user, it changes to that user before start() opens the store. So
  // take the locks as that user too, or the lock files could end up belonging to root.
  const auto user = ::geteuid() == 0 ? nbdkit_user() : std::nullopt;
  if (!user) return take_locks();
  if (::seteuid(*user) != 0) return fail_errno(errno, "cannot change to the user of --user");
  const Status locked = take_locks();
  VDISK_CHECK(::seteuid(0) == 0);
  return locked ? locked : fail_in("as the user of nbdkit's --user", locked.error());
}

Status Server::take_locks() {
  const auto& folder = folder_.emplace(VDISK_TRY(node::StoreFolder::open(path_, false)));
  // 'vdisk serve' took the server lock before it replaced itself with nbdkit, in this process.
  if (!under_serve_) server_lock_ = VDISK_TRY(folder.become_server());
  store_lock_ = VDISK_TRY(node::wait_to_hold(folder, log_));
  return {};
}

Status Server::start() {
  enlarge_futex_table();
  VDISK_CHECK(folder_.has_value());
  options_.log = log_;
  start_hooks(clients_.emplace(clock_, options_.client_timeout,
                               [this](std::string_view line) { log_failure(line); }));
  options_.front_end_problems = [this] {
    const auto problem = clients_->problem();
    return problem ? std::vector{*problem} : std::vector<std::string>();
  };
  holder_ = VDISK_TRY(
      node::Holder::start(*folder_, std::move(store_lock_), node::Role::kServer, options_));
  if (!options_.metrics_address.empty())
    metrics_ = VDISK_TRY(node::serve_metrics(*holder_, options_.metrics_address));
  // Tell systemd that the server is ready even if the cluster has no quorum yet. The quorum may
  // need machines that are started only after this one.
  ::sd_notify(0, "READY=1");
  return {};
}

void Server::note_small_send_buffers() {
  std::call_once(warned_of_send_buffers_, [this] {
    log(Severity::kWarning,
        "net.core.wmem_max keeps clients' socket buffers small, which slows large reads; as root, "
        "run 'sysctl net.core.wmem_max=2097152'");
  });
}

void Server::block_if_stopping() const {
  while (stopping_) clock_.sleep(1h);
}

void Server::stop() {
  // nbdkit may not yet have noticed that a client has just left, so give it up to 100 ms.
  for (int waited = 0; connections_ > 0 && waited < 20; ++waited) clock_.sleep(5ms);
  const MutexLock lock(shutdown_mutex_);
  if (!holder_) return;
  stopping_ = true;
  ::sd_notify(0, "STOPPING=1");
  const Status closed = disks().maintenance.close_all();
  if (!closed) log(Severity::kError, "cannot sync before stopping: " + closed.error().message);
  holder_->node().leave();
  if (closed && connections_ == 0) return;
  // Exit here, so that clients see a lost connection and no error; see block_if_stopping().
  remove_sockets();
  ::_exit(closed ? 0 : 1);
}

void Server::finish() {
  const MutexLock lock(shutdown_mutex_);
  if (!holder_) return;
  remove_sockets();
  metrics_.reset();
  holder_.reset();
}

void Server::remove_sockets() {
  VDISK_CHECK(folder_.has_value());
  ::unlink(folder_->short_path(node::kControlSocket).c_str());
  ::unlink(folder_->short_path(node::kDataSocket).c_str());
  if (under_serve_) ::unlink(folder_->short_path(node::kNbdSocket).c_str());
}

}  // namespace vdisk::nbdplugin
