// Builds one disk whose metadata is real, and whose data is a stand-in: each extent group is a
// sparse file with a valid header, so any read of the disk fails its checksum.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "extentstore/drive.h"
#include "vdiskmap/maps.h"

namespace vdisk::test {

struct StandInSite {
  vdiskmap::Maps& maps;
  const extentstore::Drive& drive;
  NodeId node;
};

// A block may be written again only after a snapshot. So no block ever becomes garbage, and each
// group is counted as wholly in use. The extents are marked so that no pass reads them.
class StandInDisk {
 public:
  static Result<StandInDisk> create(const StandInSite& site, const std::string& name,
                                    uint64_t size);
  // `source` is a snapshot of the disk `source_name`, which is no clone itself.
  static Result<StandInDisk> clone(const StandInSite& site, const std::string& name,
                                   const std::string& source_name,
                                   const vdiskmap::SnapshotRecord& source);

  // Writes the whole disk in order. Its size must be a multiple of a MiB.
  Status fill();
  // Writes single blocks, as one extent. They are in order, and differ.
  Status write(std::span<const vdiskmap::BlockNo> blocks);
  Result<vdiskmap::SnapshotRecord> snapshot(const std::string& name);
  // Seals the last group, and stores the disk's root.
  Status finish();

  const std::vector<vdiskmap::ExtentId>& extents() const { return extents_; }

 private:
  explicit StandInDisk(const StandInSite& site) : site_(site) {}

  static Result<StandInDisk> add(const StandInSite& site, const std::string& name,
                                 vdiskmap::DiskRecord record);
  vdiskmap::Author author() const { return {record_.id, record_.content.generation}; }
  Result<vdiskmap::ExtentId> append_extent(uint64_t blocks, vdiskmap::Batch& batch);
  Status commit_runs(std::span<const vdiskmap::Run> runs, vdiskmap::Batch& batch);
  Status seal_group();

  StandInSite site_;
  vdiskmap::DiskRecord record_;
  std::vector<vdiskmap::ExtentId> extents_;
  GroupId group_;  // The open group, if there is one.
  uint64_t group_records_ = 0;
  std::vector<vdiskmap::ExtentId> group_extents_;
};

}  // namespace vdisk::test
