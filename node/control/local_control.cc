#include "node/control/local_control.h"

#include "node/control/calls_internal.h"
#include "node/control/held_store.h"

namespace vdisk::node {
namespace {

class LocalControl final : public Control {
 public:
  explicit LocalControl(const HeldStore& store) : store_(store) {
    bind_local_calls(*this, store_);
    attach = [this](const blockdev::ImageId& id) { return store_.disks.access.attach(id); };
  }

 private:
  HeldStore store_;
};

}  // namespace

std::unique_ptr<Control> make_local_control(const StoreFolder& folder, Node& node,
                                            HealthMonitor& health, bool serving) {
  return std::make_unique<LocalControl>(HeldStore{folder, node, node.disks(), health, serving});
}

}  // namespace vdisk::node
