#include "blockdev/space/scrub_progress.h"

#include <algorithm>
#include <tuple>

#include "base/checksum.h"

namespace vdisk::blockdev {

// The stored form of a ScrubProgress.
struct SavedScrub {
  struct DamageEnd {
    uint64_t image = 0;
    uint64_t offset = 0;
  };

  // With these limits and the longest names, the whole stays below metastore::kMaxValueSize.
  static constexpr size_t kMostSuspects = 16384;
  static constexpr size_t kMostEnds = 8192;
  static constexpr size_t kMostWarnings = 100;
  static constexpr size_t kLongestLine = 300;

  ScrubProgress::Place place;
  uint64_t checked = 0;
  uint64_t repaired = 0;
  bool suspects_all = false;
  std::vector<vdiskmap::ExtentId> suspects;
  std::vector<std::string> warnings;
  uint64_t damaged_ranges = 0;
  std::vector<ScrubProgress::Listed> listed;
  std::vector<DamageEnd> damage_ends;
};

}  // namespace vdisk::blockdev

namespace vdisk::inline base {

VDISK_FIELDS_IF(blockdev::ScrubProgress::Place, it.first_new_id > 0, it.first_new_id, it.last_group,
                it.group, it.start, it.extent, it.has_read_groups, it.block);
VDISK_FIELDS(blockdev::ScrubProgress::Listed, it.disk, it.damage.name, it.damage.offset,
             it.damage.length, it.damage.cause);
VDISK_FIELDS(blockdev::SavedScrub::DamageEnd, it.image, it.offset);
VDISK_FIELDS(blockdev::SavedScrub, it.place, it.checked, it.repaired, it.suspects_all, it.suspects,
             it.warnings, it.damaged_ranges, it.listed, it.damage_ends);

}  // namespace vdisk::inline base

namespace vdisk::blockdev {
namespace {

// The report lists the disks before the snapshots.
auto place_in_report(const ScrubProgress::Listed& listed) {
  const std::string_view name = listed.damage.name;
  return std::tuple(name.find('@') != std::string_view::npos, listed.disk, name,
                    listed.damage.offset);
}

}  // namespace

Status ScrubProgress::load(vdiskmap::ProgressKey& key) {
  auto saved = VDISK_TRY(key.load<SavedScrub>());
  if (!saved) return {};
  place = saved->place;
  checked = saved->checked;
  repaired = saved->repaired;
  suspects_all_ = saved->suspects_all;
  suspects_ = {saved->suspects.begin(), saved->suspects.end()};
  warnings_ = std::move(saved->warnings);
  damaged_ranges_ = saved->damaged_ranges;
  listed_ = std::move(saved->listed);
  for (const auto& [image, offset] : saved->damage_ends) damage_ends_[image] = offset;
  return {};
}

Status ScrubProgress::save(vdiskmap::ProgressKey& key) {
  SavedScrub saved{
      place,           checked, repaired, suspects_all_, {suspects_.begin(), suspects_.end()}, {},
      damaged_ranges_, listed_, {}};
  for (size_t i = 0; i < std::min(warnings_.size(), SavedScrub::kMostWarnings); ++i)
    saved.warnings.push_back(warnings_[i].substr(0, SavedScrub::kLongestLine));
  for (Listed& listed : saved.listed)
    listed.damage.cause.resize(std::min(listed.damage.cause.size(), SavedScrub::kLongestLine));
  // A range that is left out here is counted twice if it goes on after a restart.
  for (const auto& [image, offset] : damage_ends_) {
    if (offset >= offset_of(place.block) && saved.damage_ends.size() < SavedScrub::kMostEnds)
      saved.damage_ends.push_back({image, offset});
  }
  return key.save(saved);
}

void ScrubProgress::add_suspect(vdiskmap::ExtentId id) {
  if (suspects_.size() == SavedScrub::kMostSuspects) {
    suspects_all_ = true;
    suspects_.clear();
  }
  if (!suspects_all_) suspects_.insert(id);
}

void ScrubProgress::warn(std::string line) {
  if (warnings_.size() < ScrubReport::kMaxListed) warnings_.push_back(std::move(line));
}

void ScrubProgress::add_damage(const ImageId& image, Damage damage) {
  const uint64_t hash =
      checksum(fmt::format("{} {} {}", image.disk.value, image.snapshot, image.generation.value));
  uint64_t& end = damage_ends_[hash];
  const bool goes_on = end > 0 && end == damage.offset;
  end = damage.offset + damage.length;

  Listed added{image.disk, std::move(damage)};
  const auto next = std::ranges::upper_bound(listed_, place_in_report(added), {}, place_in_report);
  if (!goes_on) {
    ++damaged_ranges_;
    listed_.insert(next, std::move(added));
    if (listed_.size() > ScrubReport::kMaxListed) listed_.pop_back();
  } else if (next != listed_.begin()) {
    Damage& before = std::prev(next)->damage;
    if (before.name == added.damage.name && before.offset + before.length == added.damage.offset)
      before.length += added.damage.length;
  }
}

ScrubReport ScrubProgress::report() const {
  ScrubReport report{checked, damaged_ranges_, {}, warnings_, repaired};
  for (const Listed& listed : listed_) report.damage.push_back(listed.damage);
  return report;
}

}  // namespace vdisk::blockdev
