#include "nbdplugin/server.h"

#include <absl/strings/numbers.h>

#include <chrono>
#include <thread>

#include "base/allocator.h"
#include "base/net/grpc_setup.h"
#include "base/parent_tie.h"
#include "base/size.h"
#include "base/text.h"
#include "node/connect.h"

namespace vdisk::nbdplugin {

using namespace std::chrono_literals;

Status Server::configure(std::string_view key, const std::string& value) {
  if (key == "store") {
    path_ = value;
  } else if (key == "map-cache") {
    options_.map_cache_bytes = VDISK_TRY(parse_size(value));
  } else if (key == "pass-memory") {
    options_.blockdev.survey_bytes = std::max<uint64_t>(VDISK_TRY(parse_size(value)), kMiB);
  } else if (key == "patience") {
    options_.blockdev.patience = VDISK_TRY(parse_seconds(value));
  } else if (key == "absence") {
    options_.blockdev.absence = VDISK_TRY(parse_seconds(value));
  } else if (key == "heal-rate") {
    options_.blockdev.heal_rate = std::max<uint64_t>(VDISK_TRY(parse_size(value)), kMiB);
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
  keep_large_buffers();
  prepare_grpc();
  allocate_without_writeback();
  const auto& folder = folder_.emplace(VDISK_TRY(node::StoreFolder::open(path_, false)));
  // 'vdisk serve' has taken it already, in this very process.
  if (!under_serve_) server_lock_ = VDISK_TRY(folder.become_server());
  store_lock_ = VDISK_TRY(node::wait_to_hold(folder, log_));
  return {};
}

Status Server::start() {
  VDISK_CHECK(folder_.has_value());
  options_.log = log_;
  holder_ = VDISK_TRY(
      node::Holder::start(*folder_, std::move(store_lock_), node::Role::kServer, options_));
  return {};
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
  const Status closed = disks().close_all();
  if (!closed) log_("cannot sync before stopping: " + closed.error().message);
  holder_->node().leave();
  if (closed && connections_ == 0) return;
  remove_sockets();
  ::_exit(closed ? 0 : 1);
}

void Server::finish() {
  const std::lock_guard lock(ending_);
  if (!holder_) return;
  remove_sockets();
  holder_.reset();
}

void Server::remove_sockets() {
  VDISK_CHECK(folder_.has_value());
  ::unlink(folder_->short_path(node::kControlSocket).c_str());
  ::unlink(folder_->short_path(node::kDataSocket).c_str());
  if (under_serve_) ::unlink(folder_->short_path(node::kNbdSocket).c_str());
}

}  // namespace vdisk::nbdplugin
