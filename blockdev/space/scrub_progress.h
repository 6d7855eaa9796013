// How far a scrub has got in format 2, and what it has found. Its size is bounded, so that it fits
// in one ProgressKey.
#pragma once

#include <map>
#include <set>
#include <string>
#include <vector>

#include "blockdev/catalog/info.h"
#include "blockdev/io/piece.h"
#include "blockdev/space/reports.h"
#include "vdiskmap/progress.h"

namespace vdisk::blockdev {

// One thread uses it.
class ScrubProgress {
 public:
  struct Place {
    // Extents and groups with this id or a higher one were made after the scrub began.
    uint64_t first_new_id = 0;
    GroupId last_group;  // The groups up to this one have been read.
    // The next group has been read up to this extent, which starts there, if that group is `group`.
    GroupId group;
    uint64_t start = 0;
    vdiskmap::ExtentId extent;
    bool has_read_groups = false;
    BlockNo block;  // All the block maps have been checked up to here.
  };
  struct Listed {
    vdiskmap::DiskId disk;
    Damage damage;
  };

  Status load(vdiskmap::ProgressKey& key);
  Status save(vdiskmap::ProgressKey& key);

  void add_suspect(vdiskmap::ExtentId id);
  bool is_suspect(vdiskmap::ExtentId id) const { return suspects_all_ || suspects_.contains(id); }
  void warn(std::string line);
  // The ranges of one image come in order, but those of different images may be interleaved.
  void add_damage(const ImageId& image, Damage damage);
  ScrubReport report() const;

  Place place;
  uint64_t checked = 0;
  uint64_t repaired = 0;

 private:
  bool suspects_all_ = false;  // There are too many suspects to remember.
  std::set<vdiskmap::ExtentId> suspects_;
  std::vector<std::string> warnings_;
  uint64_t damaged_ranges_ = 0;
  std::vector<Listed> listed_;  // In the order of the report.
  // Where each image's last damaged range ends, by a hash of the image's id.
  std::map<uint64_t, uint64_t> damage_ends_;
};

}  // namespace vdisk::blockdev
