#include "node/store/node.h"

#include "blockdev/space/audit.h"
#include "node/folder/metadata_checks.h"

namespace vdisk::node {

Result<std::unique_ptr<Node>> Node::open(FileSystem& files, const Clock& clock,
                                         const std::string& folder, const Options& options) {
  if (options.create && read_store_label(files, folder).is(Code::kNotFound)) {
    VDISK_TRY(make_store(files, folder, {options.create_format}));
  }
  const StoreLabel label = VDISK_TRY(read_store_label(files, folder));
  // Whoever wrote the label may have been killed before syncing it.
  VDISK_TRY(files.sync_folder(folder));

  std::unique_ptr<Node> node(new Node(files, clock, folder, label, options));
  const auto raise_label = [&self = *node] { return self.raise_label(); };
  auto deployment =
      open_deployment({files, clock, node->folder_, node->options_, raise_label}, label);
  if (!deployment) return cannot_open(folder, label, deployment.error());
  node->deployment_ = std::move(*deployment);
  node->disks_.emplace(node->maps(), node->seams(), node->budget(), clock, options.log,
                       options.blockdev);
  node->space_.emplace(node->maps(), node->seams(), node->disks(), node->budget(), clock,
                       options.blockdev);
  for (const DriveEntry& drive : label.drives) node->open_drive(label, drive);
  VDISK_TRY(node->deployment_->start(node->disks(), label));
  return node;
}

Node::Node(FileSystem& files, const Clock& clock, std::string folder, StoreLabel label,
           Options options)
    : files_(files),
      clock_(clock),
      folder_(std::move(folder)),
      options_(std::move(options)),
      label_(std::move(label)) {}

Node::~Node() {
  if (deployment_) leave();
}

Result<vdiskmap::Format> Node::upgrade(const blockdev::Pace& pace) {
  VDISK_TRY(deployment_->prepare_upgrade(pace));
  const vdiskmap::Format before = VDISK_TRY(format());
  VDISK_TRY(space_->upgrade(pace));
  return before;
}

Result<vdiskmap::Format> Node::format() {
  const vdiskmap::Format stored = VDISK_TRY(maps().format.get());
  if (stored != vdiskmap::Format::kVersion2) return stored;
  const auto audit = VDISK_TRY(blockdev::read_audit_state(maps().store));
  return audit == blockdev::AuditState::kForUpgrade ? vdiskmap::Format::kConverting : stored;
}

Status Node::raise_label() {
  const MutexLock lock(label_mutex_);
  if (label_.version >= vdiskmap::kNewestVersion) return {};
  StoreLabel raised = label_;
  raised.version = vdiskmap::kNewestVersion;
  VDISK_TRY(write_store_label(files_, folder_, raised));
  label_ = std::move(raised);
  return {};
}

void Node::maintain() {
  deployment_->tick();
  disks_->maintenance.tick();
}

}  // namespace vdisk::node
