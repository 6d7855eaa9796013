// Judges the blocks that a block map names, for a scrub in format 2. A block is damaged if it
// cannot be read, or if gc's figures would let gc free it: it is flagged as unmapped, its extent is
// not in its group's index, or its dedup reference has no loan. None of this trusts the reaper.
#pragma once

#include <memory>
#include <span>

#include "blockdev/io/group_store.h"
#include "blockdev/space/scrub_progress.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

// Passes on an error of a read of metadata, unless it says that the record is missing or damaged.
Status unless_damage(const Error& error);
// Returns those of the extents that exist and can be decoded.
Result<vdiskmap::ExtentsById> fetch_undamaged(vdiskmap::ExtentMap& extents,
                                              std::span<const vdiskmap::ExtentId> ids);

// One thread uses it.
class ExtentChecker {
 public:
  struct Flaw {
    vdiskmap::BlockSet blocks;
    std::string cause;
  };
  struct Outcome {
    std::vector<Flaw> flaws;  // Where they overlap, the first gives the better cause.
    uint64_t bytes_read = 0;
  };

  // `progress` tells what scrub_groups() has read.
  ExtentChecker(vdiskmap::Maps& maps, GroupStore& groups, GuardRegistry& guards,
                const ScrubProgress& progress, size_t memory_bytes)
      : maps_(maps),
        groups_(groups),
        guards_(guards),
        progress_(progress),
        verdicts_(memory_bytes / 2),
        listings_(memory_bytes / 4) {}

  // Reads the extents' records in one go, so that check() need not read them one by one.
  Status prefetch(std::vector<vdiskmap::ExtentId> ids);
  // The caller has pinned a root that maps the blocks.
  Result<Outcome> check(vdiskmap::ExtentId id, const vdiskmap::BlockSet& blocks);

 private:
  // A flaw that was found with the caches may be out of date, and is never reported as it is.
  enum class Caches : bool { kUse, kBypass };
  struct Verdict {
    vdiskmap::BlockSet flawed;
    vdiskmap::BlockSet unread;  // scrub_groups() has not read these, or has failed to.
  };
  struct Examined : Verdict {
    std::vector<Flaw> flaws;

    void add(const vdiskmap::BlockSet& blocks, std::string cause);
  };
  // The extents that a group's index lists, or null if the group map lacks the group.
  using Listing = std::shared_ptr<const std::vector<vdiskmap::IdRange>>;

  Result<Examined> examine(vdiskmap::ExtentId id, Caches caches);
  Result<Examined> examine(vdiskmap::ExtentId id, const vdiskmap::StoredExtent& stored,
                           Caches caches);
  Status examine_references(vdiskmap::ExtentId id, const vdiskmap::StoredExtent& stored,
                            Caches caches, Examined& found);
  Status examine_holder(vdiskmap::ExtentId id, const vdiskmap::Extent& holder,
                        const vdiskmap::BlockSet& blocks, Caches caches, Examined& found);
  Result<Listing> listing_of(GroupId group, Caches caches);
  Status find_unreadable(vdiskmap::ExtentId id, const vdiskmap::BlockSet& blocks,
                         std::vector<Flaw>& flaws);
  Status read(vdiskmap::ExtentMap& extents, const ReadGuard& guard, const vdiskmap::Run& run);

  vdiskmap::Maps& maps_;
  GroupStore& groups_;
  GuardRegistry& guards_;
  const ScrubProgress& progress_;
  LruCache<vdiskmap::ExtentId, Verdict> verdicts_;
  LruCache<GroupId, Listing> listings_;
  std::string buffer_;
};

}  // namespace vdisk::blockdev
