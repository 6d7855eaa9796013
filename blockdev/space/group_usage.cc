#include "blockdev/space/group_usage.h"

#include <algorithm>

#include "blockdev/io/extent_reader.h"

namespace vdisk::blockdev {
namespace {

UsageDrop share_of(const vdiskmap::StoredExtent& stored) {
  const vdiskmap::BlockSet needed = stored.still_needed();
  const uint64_t bytes = bytes_of_blocks(stored.extent, needed);
  return {stored.still_mapped().count(), needed.count(), bytes,
          std::min(bytes, needed.count() * kBlockSize)};
}

void lower(uint64_t& figure, uint64_t by) { figure -= std::min(figure, by); }

}  // namespace

uint64_t bytes_of_blocks(const vdiskmap::Extent& extent, const vdiskmap::BlockSet& blocks) {
  const uint64_t count = blocks.count();
  return count == 0 ? 0 : bytes_of(extent).second * count / extent.stored.count();
}

uint64_t garbage_in(uint64_t bytes, uint64_t needed_bytes) {
  const uint64_t frame =
      needed_bytes == 0 ? 0 : extentstore::kGroupHeaderSize + extentstore::kRecordHeaderSize;
  return bytes - std::min(bytes, needed_bytes + frame);
}

void UsageDrop::add(const vdiskmap::StoredExtent& before, const vdiskmap::StoredExtent& after) {
  const UsageDrop was = share_of(before);
  const UsageDrop is = share_of(after);
  mapped_blocks += was.mapped_blocks - is.mapped_blocks;
  needed_blocks += was.needed_blocks - is.needed_blocks;
  needed_bytes += was.needed_bytes - is.needed_bytes;
  data_bytes += was.data_bytes - is.data_bytes;
}

void UsageDrop::apply_to(vdiskmap::GroupUsage& usage) const {
  lower(usage.mapped_blocks, mapped_blocks);
  lower(usage.needed_blocks, needed_blocks);
  lower(usage.needed_bytes, needed_bytes);
  lower(usage.data_bytes, data_bytes);
}

Result<GroupContent> read_group_content(vdiskmap::Maps& maps, GroupId group) {
  using vdiskmap::GroupUsage;
  const auto listed = VDISK_TRY(maps.group_index.list(group));
  GroupContent content{VDISK_TRY(maps.extents.fetch_all(listed)), {}};
  content.missing = listed.size() - content.extents.size();
  std::erase_if(content.extents,
                [&](const auto& entry) { return entry.second.extent.group != group; });
  GroupUsage& usage = content.usage;
  usage.extents = content.extents.size();
  for (const auto& [id, stored] : content.extents) {
    const UsageDrop share = share_of(stored);
    usage.mapped_blocks += share.mapped_blocks;
    usage.needed_blocks += share.needed_blocks;
    usage.needed_bytes += share.needed_bytes;
    usage.data_bytes += share.data_bytes;
    if (share.needed_blocks == 0) continue;
    if (!stored.extent.deduped) usage.dedup_stamp = GroupUsage::kPending;
    if (!stored.extent.compression_tried) usage.compression_stamp = GroupUsage::kPending;
  }
  return content;
}

}  // namespace vdisk::blockdev
