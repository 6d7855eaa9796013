#include "node/health/failed_read_check.h"

#include "base/text.h"

namespace vdisk::node {
namespace {

using blockdev::FailedReads;

// kNotFound if the disk or snapshot has been deleted.
Status read_again(blockdev::Disks& disks, const std::string& ref, const FailedReads::Read& read) {
  const auto read_from = [&](auto& image) -> Status {
    const uint64_t end = std::min(read.offset + read.length, image.size());
    std::string buffer;
    for (uint64_t at = read.offset; at < end; at += buffer.size()) {
      buffer.resize(std::min(kMiB, end - at));
      VDISK_TRY(image.read(at, buffer));
    }
    return {};
  };
  if (read.snapshot.empty()) return disks.access.with_disk(read.disk, read_from);
  const auto snapshot = VDISK_TRY(disks.access.attach_frozen(ref));
  return read_from(*snapshot);
}

}  // namespace

StoreStatus check_failed_reads(Node& node) {
  StoreStatus status;
  blockdev::Disks& disks = node.disks();
  FailedReads& failed = disks.attachments.failed_reads();
  const std::vector<FailedReads::Read> reads = failed.list();
  if (reads.empty() || !node.has_metadata_quorum()) return status;
  std::string reported;
  for (const FailedReads::Read& read : reads) {
    const auto disk = node.maps().disks.get(read.disk);
    if (!disk && !disk.is(Code::kNotFound)) continue;
    const std::string ref = vdiskmap::Ref{disk ? disk->name : "", read.snapshot}.text();
    if (disk && ref == reported) continue;
    const Status again = disk && !disk->name.empty() ? read_again(disks, ref, read) : Status();
    // A disk that another node has is that node's to report.
    if (again || again.is(Code::kNotFound) || again.is(Code::kBusy)) failed.forget(read);
    if (!FailedReads::is_damage(again)) continue;
    reported = ref;
    status.add_problem(Cause::kDamage,
                       fmt::format("a read of {} at offset {} met damage: {}; 'vdisk scrub' says "
                                   "how far it goes",
                                   quote(ref), read.offset, again.error().message));
  }
  return status;
}

}  // namespace vdisk::node
