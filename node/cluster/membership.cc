#include "node/cluster/membership.h"

#include "base/text.h"
#include "metastore/cluster/membership.h"
#include "node/cluster/secrets.h"

namespace vdisk::node {

using namespace std::chrono_literals;
namespace frsm = metastore::frsm;

Result<std::unique_ptr<Membership>> Membership::open(FileSystem& files, const std::string& folder,
                                                     const StoreLabel& label,
                                                     const metastore::ReplicatedStore::Node& node) {
  std::unique_ptr<Membership> self(new Membership());
  auto access = read_access(files, folder, *label.cluster);
  if (!access) return fail(access.error().code, "{}; {}", access.error().message, kSecretsAdvice);
  self->access_ = *access;
  metastore::ReplicatedStore::Node checked = node;
  checked.problems = [&files, folder, cluster = *label.cluster, running = std::move(*access)] {
    return check_secrets(files, folder, cluster, running);
  };
  self->store_ = VDISK_TRY(metastore::ReplicatedStore::open(files, self->access_, checked));
  self->address_ = label.cluster->address;
  self->local_ = {label.store, label.node, VDISK_TRY(TlsContext::make(self->access_.tls))};
  // A command that holds the store for a moment prints only its own outcome, and no log.
  self->peer_log_ = node.is_short_lived ? [](std::string_view) {} : node.log;
  self->peers_ = std::make_unique<TcpPeers>(self->local_, *self->store_, self->handlers_);
  self->server_ = std::make_unique<PeerServer>(
      self->local_, self->peers_->incarnation(), self->handlers_, self->peer_log_,
      [&store = *self->store_] { return store.check_store(); });
  return self;
}

Status Membership::listen() {
  const auto take = [this](char first, UniqueFd socket) {
    if (first != Socket::kFirstByte) {
      store_->adopt(std::move(socket));
    } else if (store_->check_store()) {
      // A store that was restored from an old copy serves no data: it may lack acknowledged writes.
      server_->adopt(std::move(socket));
    }
  };
  listener_ = VDISK_TRY(PeerListener::open(address_, take, peer_log_));
  store_->note_listening();
  monitor_ = std::make_unique<PeerMonitor>(local_, *peers_, peer_log_,
                                           [this] { listener_->follow(*peers_->members()); });
  return {};
}

void Membership::stop() {
  store_->leave();
  store_->interrupt();
  peers_->interrupt();
  if (monitor_) monitor_->stop();
  listener_.reset();
  server_.reset();
}

void Membership::await_epoch(frsm::Term epoch) {
  for (int tries = 500; tries > 0 && store_->layout().epoch < epoch; --tries)
    Clock::system().sleep(10ms);
}

Result<frsm::Layout> Membership::edit_layout(const std::function<Status(frsm::Layout&)>& change) {
  const frsm::Layout known = store_->layout();
  metastore::Registry registry(access_, 3s);
  auto edited = registry.edit([&](frsm::Layout& layout) -> Status {
    if (layout.cluster != known.cluster)
      return fail(Code::kRefused, "etcd has another cluster under this one's name");
    if (layout.epoch < known.epoch) return registry.no_layout({{}, 1, {}});
    return change(layout);
  });
  if (edited) await_epoch(edited->epoch);
  return edited;
}

Result<NodeId> Membership::set_standing(const std::string& name, frsm::MemberState standing,
                                        bool force) {
  NodeId node;
  metastore::Registry registry(access_, 3s);
  VDISK_TRY(edit_layout([&](frsm::Layout& layout) -> Status {
    if (!node) node = VDISK_TRY(metastore::find_member(layout, name));
    const bool is_lost =
        standing == frsm::MemberState::kLeaving && !VDISK_TRY(registry.read()).shows_running(node);
    return metastore::set_member_state(layout, node, is_lost ? frsm::MemberState::kLost : standing,
                                       force);
  }));
  return node;
}

Status Membership::restore_layout(bool force, const std::function<Status()>& before_risk) {
  // This leaps beyond any term that a node may have used without having stored its layout.
  constexpr uint64_t kLeap = 1000;
  if (Status checked = store_->check_store(); checked.is(Code::kCorrupt)) return checked;
  frsm::Layout layout = store_->layout();
  metastore::Registry registry(access_, 3s);
  const metastore::Registry::Reading found = VDISK_TRY(registry.read());
  if (found.layout &&
      (found.layout->cluster != layout.cluster || found.layout->epoch >= layout.epoch)) {
    return fail(Code::kExists, "etcd has a cluster {}, so there is nothing to restore",
                quote(access_.name));
  }
  const metastore::ClusterView view = store_->view();
  for (const metastore::MemberView& other : view.members) {
    if (other.epoch <= layout.epoch) continue;
    return fail(Code::kRefused, "node {} has a later layout; run this command there",
                quote(other.member.name));
  }
  if (!view.missing().empty() && !force) {
    return fail(Code::kRefused,
                "{}, and may have a later layout; start what you can, then add --force",
                view.missing());
  }
  if (!view.missing().empty()) VDISK_TRY(before_risk());
  layout.epoch = layout.epoch + kLeap;
  for (frsm::RangeLayout& range : layout.ranges) range.term = layout.epoch;
  VDISK_TRY(registry.replace(found, layout));
  await_epoch(layout.epoch);
  return {};
}

}  // namespace vdisk::node
