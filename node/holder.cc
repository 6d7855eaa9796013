#include "node/holder.h"

#include "node/local_control.h"

namespace vdisk::node {

Result<std::unique_ptr<Holder>> Holder::start(const StoreFolder& folder, StoreLock lock, Role role,
                                              const Options& options) {
  std::unique_ptr<Holder> self(new Holder(std::move(lock), role));
  Options own = options;
  own.passing = role == Role::kBrief || role == Role::kLong;
  self->node_ = VDISK_TRY(Node::open(*self->files_, self->clock_, folder.path(), own));
  ::unlink(folder.short_path(kControlSocket).c_str());  // A killed holder's.
  self->control_ = make_local_control(folder, *self->node_, role == Role::kServer);
  if (role != Role::kBrief) {
    self->background_.emplace(std::chrono::milliseconds(100),
                              [&node = *self->node_] { node.maintain(); });
    if (role != Role::kLong) self->schedule_.emplace(*self->node_);
    self->data_server_ = VDISK_TRY(DataServer::start(folder, *self->control_));
    self->server_ = VDISK_TRY(ControlServer::start(folder, *self->control_));
  }
  return self;
}

Holder::~Holder() {
  if (role_ != Role::kServer) drain();
  if (schedule_) schedule_->stop();
  if (node_) node_->disks().traffic().lift_limits();
  if (node_) node_->leave();
}

void Holder::drain() {
  if (server_) server_->drain();
}

}  // namespace vdisk::node
