#include "nbdplugin/server.h"

#include <absl/strings/numbers.h>
#include <systemd/sd-daemon.h>

#include <chrono>
#include <thread>

#include "base/allocator.h"
#include "base/headroom.h"
#include "base/parent_tie.h"
#include "base/rpc/grpc_setup.h"
#include "base/text.h"
#include "nbdplugin/nbdkit_hooks.h"
#include "nbdplugin/nbdkit_user.h"
#include "node/control/connect.h"
#include "node/store/tunables.h"
#include "node/web/metrics.h"

namespace vdisk::nbdplugin {

using namespace std::chrono_literals;

void Server::log(Severity severity, std::string_view line) const {
  if (under_serve_) {
    write_log(severity, line);
  } else if (severity != Severity::kInfo) {
    nbdkit_log_(line);
  }
}

void Server::log_refusal(std::string_view line) {
  constexpr uint64_t kMostInTenSeconds = 20;
  const std::lock_guard lock(refusing_);
  if (const auto now = std::chrono::steady_clock::now(); now > refusals_since_ + 10s) {
    if (refusals_ > kMostInTenSeconds)
      log(Severity::kError,
          fmt::format("{} more requests had failed", refusals_ - kMostInTenSeconds));
    refusals_since_ = now;
    refusals_ = 0;
  }
  if (++refusals_ <= kMostInTenSeconds) log(Severity::kError, line);
}

Status Server::configure(std::string_view key, const std::string& value) {
  if (key == "store") {
    path_ = value;
  } else if (const node::Tunable* const tunable = node::find_tunable(key)) {
    return tunable->apply(value, options_);
  } else if (key == "under-serve") {
    under_serve_ = true;
    restore_parent_tie(value);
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
  // The store is opened later, as the user that nbdkit has changed to by then.
  const auto user = ::geteuid() == 0 ? nbdkit_user() : std::nullopt;
  if (!user) return take_locks();
  if (::seteuid(*user) != 0) return fail_errno(errno, "cannot change to the user of --user");
  const Status locked = take_locks();
  VDISK_CHECK(::seteuid(0) == 0);
  return locked ? locked : fail_in("as the user of nbdkit's --user", locked.error());
}

Status Server::take_locks() {
  const auto& folder = folder_.emplace(VDISK_TRY(node::StoreFolder::open(path_, false)));
  // 'vdisk serve' has taken it already, in this very process.
  if (!under_serve_) server_lock_ = VDISK_TRY(folder.become_server());
  store_lock_ = VDISK_TRY(node::wait_to_hold(folder, log_));
  return {};
}

Status Server::start() {
  VDISK_CHECK(folder_.has_value());
  options_.log = log_;
  start_hooks(clients_.emplace(options_.client_timeout,
                               [this](std::string_view line) { log_refusal(line); }));
  options_.front_end_problems = [this] {
    const auto problem = clients_->problem();
    return problem ? std::vector{*problem} : std::vector<std::string>();
  };
  holder_ = VDISK_TRY(
      node::Holder::start(*folder_, std::move(store_lock_), node::Role::kServer, options_));
  if (!options_.metrics_address.empty())
    metrics_ = VDISK_TRY(node::serve_metrics(*holder_, options_.metrics_address));
  // Also without a quorum, which may be waiting for machines that start after this one.
  ::sd_notify(0, "READY=1");
  return {};
}

void Server::note_small_send_buffers() {
  std::call_once(told_of_send_buffers_, [this] {
    log(Severity::kWarning,
        "net.core.wmem_max keeps clients' socket buffers small, which slows large reads; as root, "
        "run 'sysctl net.core.wmem_max=2097152'");
  });
}

void Server::hold_if_stopping() const {
  while (stopping_) std::this_thread::sleep_for(1h);
}

void Server::stop() {
  // A client that has just left may not have been noticed yet.
  for (int waited = 0; connections_ > 0 && waited < 20; ++waited) std::this_thread::sleep_for(5ms);
  const std::lock_guard lock(ending_);
  if (!holder_) return;
  stopping_ = true;
  ::sd_notify(0, "STOPPING=1");
  const Status closed = disks().maintenance.close_all();
  if (!closed) log(Severity::kError, "cannot sync before stopping: " + closed.error().message);
  holder_->node().leave();
  if (closed && connections_ == 0) return;
  remove_sockets();
  ::_exit(closed ? 0 : 1);
}

void Server::finish() {
  const std::lock_guard lock(ending_);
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
