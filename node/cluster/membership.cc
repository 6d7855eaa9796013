#include "node/cluster/membership.h"

#include <thread>

#include "metastore/cluster/membership.h"
#include "node/cluster/secrets.h"

namespace vdisk::node {

using namespace std::chrono_literals;
namespace frsm = metastore::frsm;

Result<std::unique_ptr<Membership>> Membership::open(FileSystem& files, const std::string& folder,
                                                     const StoreLabel& label,
                                                     const metastore::ReplicatedStore::Node& node) {
  std::unique_ptr<Membership> self(new Membership());
  self->access_ = VDISK_TRY(read_access(files, folder, *label.cluster));
  self->store_ = VDISK_TRY(metastore::ReplicatedStore::open(files, self->access_, node));
  const auto take = [&store = *self->store_](char /*first*/, UniqueFd socket) {
    store.adopt(std::move(socket));
  };
  self->port_ = VDISK_TRY(Port::open(label.cluster->address, take));
  return self;
}

Membership::~Membership() {
  if (store_) store_->leave();
}

Result<NodeId> Membership::set_standing(const std::string& name, frsm::Standing standing,
                                        bool force) {
  NodeId node;
  metastore::Registry registry(access_, 3s);
  const frsm::Layout edited = VDISK_TRY(registry.edit([&](frsm::Layout& layout) -> Status {
    if (!node) node = VDISK_TRY(metastore::find_member(layout, name));
    return metastore::set_standing(layout, node, standing, force);
  }));
  for (int tries = 500; tries > 0 && store_->layout().epoch < edited.epoch; --tries) {
    std::this_thread::sleep_for(10ms);
  }
  return node;
}

}  // namespace vdisk::node
