#include "blockdev/space/scrub.h"

#include <algorithm>
#include <tuple>

#include "blockdev/io/extent_reader.h"
#include "blockdev/io/piece.h"
#include "blockdev/space/cache_guard.h"
#include "blockdev/space/survey.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::ExtentId;
using vdiskmap::Run;

// First checks each extent once, however many disks share it. That only raises suspicions, since
// blocks may go out of use and be dropped meanwhile; a walk of each disk then confirms them.
class Scrubber {
 public:
  Scrubber(const Context& context, const Pace& pace) : context_(context), pace_(pace) {}

  Result<ScrubReport> run() {
    const SurveyOptions options{SurveyOptions::Purpose::kCheck};
    VDISK_TRY(
        survey_store(context_, options, pace_, [&](Survey& survey) { return check(survey); }));
    if (suspect_maps_ || suspect_all_ || !suspects_.empty()) VDISK_TRY(name_damage());
    const auto strays = VDISK_TRY(context_.groups.stray_files());
    for (const std::string& path : strays)
      warn(path +
           " is no extent group of this store, and is left alone; no disk reads it, so you may "
           "move it away");
    return std::move(report_);
  }

 private:
  void warn(std::string line) {
    if (report_.warnings.size() < ScrubReport::kMaxListed)
      report_.warnings.push_back(std::move(line));
  }

  void suspect(ExtentId id) {
    constexpr size_t kCostOfOne = 64;
    suspect_all_ = suspect_all_ || suspects_.size() * kCostOfOne > context_.options.survey_bytes;
    if (!suspect_all_) suspects_.insert(id);
  }

  Status check(const Survey& survey) {
    suspect_maps_ = suspect_maps_ || survey.has_damaged_map;
    for (const ExtentId id : survey.missing_extents) suspect(id);
    for (const auto& [id, group] : survey.groups) {
      if (group.needed_bytes == 0) continue;
      Groups::Checked checked = VDISK_TRY(context_.groups.check(id, group.record, pace_));
      report_.repaired += checked.repaired;
      for (std::string& line : checked.warnings) warn(std::move(line));
    }
    // In the order in which they lie on the drives.
    std::vector<std::tuple<GroupId, uint64_t, ExtentId>> order;
    for (const auto& [id, surveyed] : survey.extents) {
      if (surveyed.mapped.any())
        order.emplace_back(surveyed.extent.group, surveyed.extent.start, id);
    }
    std::ranges::sort(order);
    for (const auto& [group, start, id] : order)
      VDISK_TRY(check_extent(id, survey.extents.at(id).mapped));
    return {};
  }

  Status check_extent(ExtentId id, const vdiskmap::BlockSet& blocks) {
    VDISK_TRY(pace_(blocks.count() * kBlockSize, true));
    const Holds::Step step(context_.holds);
    vdiskmap::ExtentMap fresh(context_.maps.store, context_.maps.ids, kMiB);
    if (const auto extent = fresh.get(id)) page_cache_.enter((*extent)->group, /*afresh=*/true);
    Status unchecked;  // A shortage, or a drive that is hung, says nothing of the data.
    vdiskmap::for_each_stretch(blocks, [&](uint32_t first, uint32_t count) {
      const Status good = read(fresh, {{}, count, id, first});
      if (!good) suspect(id);
      if (good.is(Code::kExhausted) || (good.is(Code::kUnavailable) && !context_.others.exist()))
        unchecked = good;
    });
    VDISK_TRY(std::move(unchecked));
    report_.checked += blocks.count() * kBlockSize;
    return {};
  }

  Status read(vdiskmap::ExtentMap& extents, const Run& run) {
    return follow_loans(extents, run, [&](const Run& part, const ExtentPtr& holder) {
      buffer_.resize(part.count * kBlockSize);
      return read_stored(context_.groups, *holder, vdiskmap::rank_in(holder->stored, part.index),
                         buffer_);
    });
  }

  Status name_damage() {
    const auto vigil = VDISK_TRY(Vigil::begin(context_, false));
    VDISK_TRY(vigil->wait_for_steps());
    std::list<Holds::Pin> pins;
    const auto roots = VDISK_TRY(pin_roots(context_, pins));
    for (const auto& [id, size, root] : roots) {
      const auto disk = context_.maps.disks.get(id.disk);
      if (!disk && !disk.is(Code::kNotFound)) return Failure(disk.error());
      if (!disk || disk->name.empty()) continue;
      last_ = {id.snapshot.empty() ? disk->name : disk->name + "@" + id.snapshot, 0, 0, ""};
      size_ = size;
      VDISK_TRY(walk(root, vdiskmap::kRootLevel, {}));
    }
    return {};
  }

  Status walk(vdiskmap::MapRoot subtree, int level, BlockNo base) {
    if (!subtree.node) return {};
    VDISK_TRY(pace_(0, false));
    const auto node = context_.maps.nodes.fetch(subtree, level);
    if (!node) {
      note(base, vdiskmap::span_of(level), node.error());
      return {};
    }
    for (const vdiskmap::Child& child : node->children) {
      VDISK_TRY(walk(child.subtree, level - 1, base + child.slot * vdiskmap::span_of(level - 1)));
    }
    for (const vdiskmap::LeafRun& run : node->runs) {
      if (suspect_all_ || suspects_.contains(run.extent)) confirm(run.at(base));
    }
    return {};
  }

  void confirm(const Run& run) {
    const Holds::Step step(context_.holds);
    vdiskmap::ExtentMap fresh(context_.maps.store, context_.maps.ids, kMiB);
    if (read(fresh, run)) return;
    for (BlockNo block = run.first; block < run.end(); block = block + 1) {
      if (const Status good = read(fresh, run.within(block, block + 1)); !good)
        note(block, 1, good.error());
    }
  }

  void note(BlockNo first, uint64_t count, const Error& cause) {
    const uint64_t offset = offset_of(first);
    const uint64_t length = std::min(count * kBlockSize, size_ - std::min(size_, offset));
    if (last_.length > 0 && last_.offset + last_.length == offset) {
      last_.length += length;
      if (report_.damaged_ranges == report_.damage.size()) report_.damage.back() = last_;
      return;
    }
    last_ = {last_.name, offset, length, cause.message};
    if (++report_.damaged_ranges <= ScrubReport::kMaxListed) report_.damage.push_back(last_);
  }

  const Context& context_;
  const Pace& pace_;
  ScrubReport report_;
  CacheGuard page_cache_{context_.groups};
  std::string buffer_;
  std::set<ExtentId> suspects_;
  bool suspect_all_ = false;  // There are too many to remember.
  bool suspect_maps_ = false;
  Damage last_;  // In the image that is being walked.
  uint64_t size_ = 0;
};

}  // namespace

Result<ScrubReport> scrub_store(const Context& context, const Pace& pace) {
  return Scrubber(context, pace).run();
}

}  // namespace vdisk::blockdev
