#include "node/holder.h"

#include <condition_variable>

#include "node/local_control.h"

namespace vdisk::node {
namespace {

void maintain_until_stopped(const std::stop_token& stop, Node& node) {
  std::mutex mutex;
  std::condition_variable_any stopped;
  std::unique_lock lock(mutex);
  const auto is_stopped = [&] { return stop.stop_requested(); };
  while (!stopped.wait_for(lock, stop, std::chrono::milliseconds(100), is_stopped)) {
    node.disks().maintain();
  }
}

}  // namespace

Result<std::unique_ptr<Holder>> Holder::start(const StoreFolder& folder, UniqueFd lock, Role role,
                                              const Options& options) {
  std::unique_ptr<Holder> self(new Holder(std::move(lock), role));
  self->node_ = VDISK_TRY(Node::open(*self->files_, self->clock_, folder.path(), options));
  ::unlink(folder.short_path(kControlSocket).c_str());  // A killed holder's.
  self->control_ = make_local_control(*self->node_, role == Role::kServer);
  if (role != Role::kBrief) {
    self->background_ = std::jthread(maintain_until_stopped, std::ref(*self->node_));
    self->server_ = VDISK_TRY(ControlServer::start(folder, *self->control_));
  }
  return self;
}

Holder::~Holder() {
  if (server_ && role_ == Role::kLong) server_->drain();
}

}  // namespace vdisk::node
