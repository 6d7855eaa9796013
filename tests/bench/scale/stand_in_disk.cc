#include "tests/bench/scale/stand_in_disk.h"

#include "vdiskmap/block_map.h"

namespace vdisk::test {
namespace {

using namespace vdiskmap;

// These two are as in a server with its default options.
constexpr uint64_t kGroupRecords = 32768;
constexpr uint64_t kCheckpointRecords = 4 * kGroupRecords;

}  // namespace

Result<StandInDisk> StandInDisk::add(const StandInSite& site, const std::string& name,
                                     DiskRecord record) {
  record.owner = site.node;
  record.created = Clock::system().unix_seconds();
  const DiskId id = VDISK_TRY(site.maps.disks.add_nameless(record));
  VDISK_TRY(site.maps.disks.set_name(id, "", name));
  StandInDisk disk(site);
  disk.record_ = VDISK_TRY(site.maps.disks.take_ownership(id, site.node));
  return disk;
}

Result<StandInDisk> StandInDisk::create(const StandInSite& site, const std::string& name,
                                        uint64_t size) {
  DiskRecord record;
  record.content.size = size;
  record.ancestry.emplace();
  return add(site, name, std::move(record));
}

Result<StandInDisk> StandInDisk::clone(const StandInSite& site, const std::string& name,
                                       const std::string& source_name,
                                       const SnapshotRecord& source) {
  DiskRecord record;
  record.content.size = source.size;
  record.origin = source_name + "@" + source.name;
  record.cloned_from = {source.disk, source.generation};
  record.ancestry = Ancestry{{record.cloned_from}};
  // The record gets its only root in finish(), so that no root is dropped for gc to reap.
  StandInDisk disk = VDISK_TRY(add(site, name, std::move(record)));
  disk.record_.content.root = source.root;
  return disk;
}

Result<ExtentId> StandInDisk::append_extent(uint64_t blocks, Batch& batch) {
  if (group_records_ + blocks > kGroupRecords) VDISK_TRY(seal_group());
  if (!group_)
    group_ = VDISK_TRY(site_.maps.groups.add({{site_.node, site_.drive.id()}}, record_.id, false));
  Extent extent;
  extent.group = group_;
  extent.start = std::exchange(group_records_, group_records_ + blocks);
  extent.stored = block_range(0, blocks);
  extent.author = author();
  extent.deduped = true;
  extent.compression_tried = true;
  const ExtentId id = VDISK_TRY(site_.maps.ids.next<ExtentId>());
  VDISK_TRY(site_.maps.extents.add(id, extent, batch));
  group_extents_.push_back(id);
  extents_.push_back(id);
  return id;
}

Status StandInDisk::seal_group() {
  if (!group_) return {};
  const GroupId group = std::exchange(group_, {});
  const uint64_t records = std::exchange(group_records_, 0);
  const std::vector<ExtentId> extents = std::exchange(group_extents_, {});
  const uint64_t bytes = extentstore::offset_of(RecordNo{records});
  const auto made = VDISK_TRY(
      site_.drive.create_group(group, {record_.id.value, record_.epoch.value, extents_.size()},
                               extentstore::Encoding::kRecords));
  VDISK_TRY(made.file->truncate(bytes));
  VDISK_TRY(site_.maps.groups.seal(group, records));
  if (!VDISK_TRY(site_.maps.format.writes_version2())) return {};

  Batch batch(site_.maps.store);
  VDISK_TRY(site_.maps.group_index.add(group, extents, batch));
  VDISK_TRY(batch.flush());
  return site_.maps.groups.edit_usage({group}, [&](GroupId, GroupRecord& record) {
    GroupUsage& usage = record.usage.emplace();
    usage.bytes = bytes;
    usage.extents = extents.size();
    usage.mapped_blocks = records;
    usage.needed_blocks = records;
    usage.needed_bytes = records * extentstore::kRecordSize;
    usage.data_bytes = records * kBlockSize;
  });
}

Status StandInDisk::commit_runs(std::span<const Run> runs, Batch& batch) {
  Maps& maps = site_.maps;
  const MapUpdate update = VDISK_TRY(update_map(
      maps.map_nodes, record_.content.root, runs, author(), [&] { return maps.ids.next_number(); },
      batch));
  VDISK_TRY(batch.flush());
  record_.content.root = update.root;
  return maps.map_nodes.remove(update.obsolete);
}

Status StandInDisk::fill() {
  const BlockNo end{record_.content.size / kBlockSize};
  Batch batch(site_.maps.store);
  std::vector<Run> runs;
  for (BlockNo at; at < end; at = at + kMaxExtentBlocks) {
    const ExtentId extent = VDISK_TRY(append_extent(kMaxExtentBlocks, batch));
    runs.push_back({at, kMaxExtentBlocks, extent, 0});
    if (runs.back().end() == end || runs.size() * kMaxExtentBlocks == kCheckpointRecords)
      VDISK_TRY(commit_runs(std::exchange(runs, {}), batch));
  }
  return seal_group();
}

Status StandInDisk::write(std::span<const BlockNo> blocks) {
  Batch batch(site_.maps.store);
  const ExtentId extent = VDISK_TRY(append_extent(blocks.size(), batch));
  std::vector<Run> runs;
  runs.reserve(blocks.size());
  for (const BlockNo block : blocks)
    runs.push_back({block, 1, extent, static_cast<uint32_t>(runs.size())});
  return commit_runs(runs, batch);
}

Result<SnapshotRecord> StandInDisk::snapshot(const std::string& name) {
  DiskContent& content = record_.content;
  SnapshotRecord taken{record_.id,          name,
                       content.size,        content.root,
                       content.generation,  Clock::system().unix_seconds(),
                       {{random_id()}, ""}, record_.branch()};
  VDISK_TRY(site_.maps.snapshots.add({&taken, 1}));
  content.generation = content.generation + 1;
  return taken;
}

Status StandInDisk::finish() {
  VDISK_TRY(seal_group());
  return site_.maps.disks.commit(record_.id, record_.epoch, record_.content);
}

}  // namespace vdisk::test
