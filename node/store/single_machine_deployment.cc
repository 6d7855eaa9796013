#include "node/store/single_machine_deployment.h"

#include "base/text.h"
#include "node/folder/metadata_checks.h"

namespace vdisk::node {

Status SingleMachineDeployment::start(blockdev::Disks& disks, const StoreLabel& label) {
  retire_absent_drives();
  const Status fits = check_against_drives(maps_, drives_.all(), label.node);
  if (!fits) return cannot_open(site_.folder, label, fits.error());
  const Status reconciled = reconcile_format(label);
  if (!reconciled) return cannot_open(site_.folder, label, reconciled.error());
  sweep(disks);
  keep_marks_on_drives();
  return {};
}

// A label that is older than the metadata's format has been put back from a copy. An older release
// may have changed the store since, without the records that gc relies on.
Status SingleMachineDeployment::reconcile_format(const StoreLabel& label) {
  const bool is_raised = label.version >= vdiskmap::kNewestVersion;
  VDISK_TRY(reconversion_.carry_out(is_raised));
  // A format key that cannot be read stops only the calls that need it, and status reports it.
  if (is_raised || !maps_.format.writes_version2().value_or(false)) return {};
  VDISK_TRY(maps_.format.reconvert());
  // If this fails, the next start does all of it again.
  best_effort(site_.raise_label());
  return {};
}

// A drive that is absent now is not used until the next start, even if it comes back. It may hold
// the only evidence that the metadata has been rolled back, and data that gc would then remove.
void SingleMachineDeployment::retire_absent_drives() {
  for (const extentstore::Drive* drive : drives_.all()) {
    Status health = drive->health();
    if (health && marks_->has_unread_mark(drive->folder()))
      health = fail(Code::kIo, "it came while the store was being opened; leave it in place");
    if (health) continue;
    drive->retire({health.error().code, health.error().message + ", then restart vdisk"});
  }
}

Failure SingleMachineDeployment::refuse() const {
  return fail(Code::kRefused, "store {} is not in a cluster; see 'vdisk cluster --help'",
              quote(site_.folder));
}

}  // namespace vdisk::node
