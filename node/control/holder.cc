#include "node/control/holder.h"

#include "node/control/local_control.h"

namespace vdisk::node {
namespace {

// Starts a server at `socket`, for the first time or because the socket has been deleted.
template <typename Server>
Status add_server(std::vector<std::unique_ptr<Server>>& servers, const StoreFolder& folder,
                  const char* socket, Control& control) {
  constexpr size_t kMost = 32;
  if (servers.size() == kMost) return fail(Code::kRefused, "it has been made {} times", kMost);
  VDISK_TRY(folder.clear_socket(socket));
  auto started = VDISK_TRY(Server::start(folder, control));
  servers.push_back(std::move(started));
  return {};
}

}  // namespace

Result<std::unique_ptr<Holder>> Holder::start(const StoreFolder& folder, StoreLock lock, Role role,
                                              const Options& options) {
  std::unique_ptr<Holder> self(new Holder(std::move(lock), role));
  Options own = options;
  own.is_short_lived = role == Role::kBrief || role == Role::kLong;
  VDISK_TRY(self->files_.pin(folder.path()));
  self->node_ = VDISK_TRY(Node::open(self->files_, self->clock_, folder.path(), own));
  VDISK_TRY(self->files_.pin(folder.path() + "/" + kMetadataFolder));
  FailedReadFile& failed_reads = self->failed_reads_.emplace(
      self->files_, folder.path(), self->node_->disks().attachments.failed_reads());
  // The note has this process's id, which has changed if nbdkit forked after it took the lock.
  best_effort(self->lock_.write_note());
  // A killed holder leaves its socket behind. If it cannot be removed, listen() reports that.
  best_effort(folder.clear_socket(kControlSocket));
  self->watch_ = std::make_unique<FolderWatch>(folder, *self->node_, self->lock_, options.log);
  self->health_ =
      std::make_unique<HealthMonitor>(*self->node_, *self->watch_, options.front_end_problems);
  self->control_ = make_local_control(folder, *self->node_, *self->health_, role == Role::kServer);
  if (role != Role::kBrief) {
    self->background_.emplace(std::chrono::milliseconds(100),
                              [&node = *self->node_] { node.maintain(); });
    if (role != Role::kLong) self->schedule_.emplace(*self->node_);
    if (role != Role::kLong) self->health_->start_threads();
    self->watch_files(folder);
    VDISK_TRY(self->listen(folder));
    self->watching_.emplace(std::chrono::milliseconds(500),
                            [&watch = *self->watch_, &failed_reads] {
                              watch.tend();
                              failed_reads.save();
                            });
  }
  return self;
}

void Holder::watch_files(const StoreFolder& folder) {
  watch_->keep(kHolderFile, Cause::kStoreFolder, [this] { return lock_.lock_holder_file(); });
  if (role_ != Role::kServer) return;
  // Without that lock, a second server would start, and take this one's socket.
  watch_->keep(kLockFile, Cause::kStoreFolder, [this, &folder]() -> Status {
    server_lock_ = VDISK_TRY(folder.become_server());
    return {};
  });
  watch_->watch_listening_sockets();
}

Status Holder::listen(const StoreFolder& folder) {
  const auto for_data = [this, &folder] {
    return add_server(data_servers_, folder, kDataSocket, *control_);
  };
  const auto for_control = [this, &folder] {
    return add_server(servers_, folder, kControlSocket, *control_);
  };
  VDISK_TRY(for_data());
  VDISK_TRY(for_control());
  watch_->keep(kDataSocket, Cause::kSocket, for_data);
  watch_->keep(kControlSocket, Cause::kSocket, for_control);
  return {};
}

Holder::~Holder() {
  if (watch_) watch_->stop_restoring();
  if (role_ != Role::kServer) drain();
  if (schedule_) schedule_->stop();
  if (node_) node_->disks().traffic.lift_limits();
  if (node_) node_->leave();
}

void Holder::drain() {
  if (watch_) watch_->stop_restoring();
  for (const auto& server : servers_) server->drain();
}

}  // namespace vdisk::node
