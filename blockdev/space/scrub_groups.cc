#include "blockdev/space/scrub_groups.h"

#include <algorithm>

#include "blockdev/io/extent_reader.h"
#include "blockdev/space/page_cache_guard.h"
#include "blockdev/space/scrub_extents.h"
#include "vdiskmap/keys.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::ExtentId;

class GroupScrubber {
 public:
  GroupScrubber(vdiskmap::Maps& maps, GroupStore& groups, GuardRegistry& guards, const Pace& pace,
                ScrubProgress& progress)
      : maps_(maps), groups_(groups), guards_(guards), pace_(pace), progress_(progress) {}

  // Only the keys are listed, so that a damaged record cannot hide the groups after it.
  Status run() {
    namespace keys = vdiskmap::keys;
    constexpr size_t kPage = 64;
    while (!place_.has_read_groups) {
      const auto page =
          VDISK_TRY(maps_.store.scan(keys::kGroups, keys::of(place_.last_group), kPage));
      bool is_at_end = page.size() < kPage;
      for (const metastore::Entry& entry : page) {
        const GroupId id{keys::id_in(entry.key)};
        // Chasing the new groups of a busy store might never end.
        if (id.value >= place_.first_new_id) {
          is_at_end = true;
          break;
        }
        VDISK_TRY(check_group(id));
        place_.last_group = id;
        VDISK_TRY(pace_(0, true));
      }
      place_.has_read_groups = is_at_end;
    }
    return {};
  }

 private:
  using InDriveOrder = std::vector<std::pair<uint64_t, ExtentId>>;

  Status check_group(GroupId id) {
    const auto record = maps_.groups.get(id);
    if (!record) return unless_damage(record.error());
    const InDriveOrder extents = VDISK_TRY(needed_extents_of(id));
    if (extents.empty()) return {};
    if (place_.group != id) {
      GroupStore::Checked checked =
          VDISK_TRY(groups_.check(id, *record, [](uint64_t, bool) { return Status(); }));
      progress_.repaired += checked.repaired;
      for (std::string& line : checked.warnings) progress_.warn(std::move(line));
      place_.group = id;
      place_.start = 0;
      place_.extent = {};
    }
    for (auto next = std::ranges::upper_bound(extents, std::pair(place_.start, place_.extent));
         next != extents.end(); ++next) {
      const uint64_t bytes = VDISK_TRY(read_extent(next->second));
      std::tie(place_.start, place_.extent) = *next;
      VDISK_TRY(pace_(bytes, true));
    }
    return {};
  }

  Result<InDriveOrder> needed_extents_of(GroupId group) {
    InDriveOrder order;
    const auto listed = maps_.group_index.list(group);
    if (!listed) {
      VDISK_TRY(unless_damage(listed.error()));
      return order;
    }
    const auto extents = VDISK_TRY(fetch_undamaged(maps_.extents, *listed));
    for (const auto& [id, stored] : extents) {
      if (stored.extent.group == group && stored.still_needed().any())
        order.emplace_back(stored.extent.start, id);
    }
    std::ranges::sort(order);
    return order;
  }

  // Reads the extent wherever it is by now. Returns how many bytes that was.
  Result<uint64_t> read_extent(ExtentId id) {
    const ReadGuard guard(guards_);
    const auto stored = maps_.extents.fetch(id);
    if (!stored) {
      VDISK_TRY(unless_damage(stored.error()));
      if (!stored.is(Code::kNotFound)) progress_.add_suspect(id);
      return 0;
    }
    page_cache_.enter(guard, stored->extent.group, /*bypass_cache=*/true);
    const vdiskmap::BlockSet needed = stored->still_needed();
    if (auto read = read_stored(groups_, guard, stored->extent, needed); !read) {
      if (groups_.is_inconclusive(read.error())) return Failure(std::move(read.error()));
      progress_.add_suspect(id);
    }
    return needed.count() * kBlockSize;
  }

  vdiskmap::Maps& maps_;
  GroupStore& groups_;
  GuardRegistry& guards_;
  const Pace& pace_;
  ScrubProgress& progress_;
  ScrubProgress::Place& place_ = progress_.place;
  PageCacheGuard page_cache_{groups_};
};

}  // namespace

Status scrub_groups(vdiskmap::Maps& maps, GroupStore& groups, GuardRegistry& guards,
                    const Pace& pace, ScrubProgress& progress) {
  return GroupScrubber(maps, groups, guards, pace, progress).run();
}

}  // namespace vdisk::blockdev
