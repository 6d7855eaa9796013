#include "blockdev/io/recovery.h"

#include "base/ids.h"

namespace vdisk::blockdev {

Result<Replayed> replay_journal(GroupStore& groups, const vdiskmap::DiskContent& content) {
  Replayed replayed;
  for (const vdiskmap::JournalGroup& part : content.journal) {
    const auto labels = VDISK_TRY(groups.recover(part.group, part.from));
    for (const extentstore::RecordLabel& label : labels) {
      // A resize commits with a checkpoint, so every record was made at the present size.
      if (label.count == 0 || label.address + label.count > block_from(content.size).value) {
        return fail(Code::kCorrupt, "extent group {} has a record that is not for this disk",
                    format_id(part.group.value));
      }
    }
    replayed.changes.put_records(part.group, part.from, labels);
    replayed.records += labels.size();
  }
  return replayed;
}

}  // namespace vdisk::blockdev
