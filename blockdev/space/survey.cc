#include "blockdev/space/survey.h"

#include <absl/container/flat_hash_set.h>

#include "base/checksum.h"
#include "blockdev/io/extent_reader.h"
#include "blockdev/io/piece.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::block_range;
using vdiskmap::ExtentId;
using vdiskmap::MapNodeId;
using vdiskmap::MapRoot;
using vdiskmap::StoredExtent;
using Purpose = SurveyOptions::Purpose;

constexpr uint64_t kMostParts = 4096;
// Of memory, with their containers' share.
constexpr size_t kGroupCost = 200;
constexpr size_t kExtentCost = sizeof(SurveyedExtent) + 80;
constexpr size_t kNodeCost = 80;

// The ids whose hash leaves `remainder`.
struct Part {
  uint64_t modulus = 1;
  uint64_t remainder = 0;

  bool has(uint64_t id) const {
    return modulus == 1 ||
           checksum({reinterpret_cast<const char*>(&id), sizeof id}) % modulus == remainder;
  }
};

Failure damaged(const Error& error) {
  if (error.code == Code::kUnavailable || is_shortage(error)) return Failure(error);
  return fail(Code::kCorrupt, "{}; see 'vdisk scrub'", error.message);
}

class Surveyor {
 public:
  Surveyor(const Context& context, const SurveyOptions& options, const Pace& pace, Part part)
      : context_(context), maps_(context.maps), options_(options), pace_(pace), part_(part) {
    survey_.parts = part.modulus;
  }

  // None if the part is too large.
  Result<std::optional<Survey>> run() {
    const auto vigil = VDISK_TRY(Vigil::begin(context_, options_.purpose == Purpose::kCollect));
    // Or else a change that these reads do not show might yet appear.
    if (options_.purpose >= Purpose::kGuide) VDISK_TRY(maps_.store.health());
    Status listed = list_groups(*vigil);
    if (listed) listed = list_extents_and_nodes();
    if (too_large()) return std::nullopt;
    VDISK_TRY(std::move(listed));

    VDISK_TRY(vigil->wait_for_steps());
    std::list<Holds::Pin> pins;
    const auto roots = VDISK_TRY(options_.purpose == Purpose::kCollect ? read_roots(maps_)
                                                                       : pin_roots(context_, pins));
    VDISK_TRY(vigil->wait_for_steps());
    const auto pinned = VDISK_TRY(vigil->take_pinned());
    for (const Held& held : pinned) pinned_.push_back(held.root);

    if (options_.without) {
      VDISK_TRY(mark_all(roots, options_.without));
      for (const auto& [id, extent] : survey_.extents)
        survey_.needed_without += extent.needed_bytes();
    }
    VDISK_TRY(mark_all(roots, std::nullopt));
    VDISK_TRY(vigil->confirm());
    add_up(roots);
    return std::move(survey_);
  }

 private:
  bool too_large() const {
    return memory_ > context_.options.survey_bytes && part_.modulus < kMostParts;
  }

  bool is_forgiven(const Error& error) const {
    return options_.purpose == Purpose::kCheck && error.code != Code::kUnavailable &&
           !is_shortage(error);
  }

  Status count_memory(size_t bytes) {
    memory_ += bytes;
    if (too_large()) return fail(Code::kNoSpace, "the part is too large");
    return pace_(0, false);
  }

  Status list_groups(Vigil& vigil) {
    VDISK_TRY(maps_.groups.for_each([&](GroupId id, const vdiskmap::GroupRecord& record) {
      if (!part_.has(id.value)) return Status();
      survey_.groups[id].record = record;
      return count_memory(kGroupCost);
    }));
    VDISK_TRY(vigil.wait_for_steps());
    std::set<NodeId> writers;
    const auto in_journal = [&](GroupId id) {
      if (const auto found = survey_.groups.find(id); found != survey_.groups.end())
        found->second.retired = false;
    };
    VDISK_TRY(maps_.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
      for (const vdiskmap::JournalGroup& part : disk.content.journal) in_journal(part.group);
      if (disk.tenure == vdiskmap::Tenure::kHeld) writers.insert(disk.owner);
      return Status();
    }));
    survey_.writers = std::max<size_t>(writers.size(), 1);
    const auto pinned = VDISK_TRY(vigil.take_pinned());
    for (const Held& held : pinned) {
      std::ranges::for_each(held.journal, in_journal);
      pinned_.push_back(held.root);
    }
    for (auto& [id, group] : survey_.groups) {
      const auto bytes = context_.groups.bytes(id, group.record);
      if (bytes) group.bytes = *bytes;
      if (!bytes && group.retired) survey_.reached = Failure(bytes.error());
    }
    return {};
  }

  Status list_extents_and_nodes() {
    VDISK_TRY(maps_.extents.for_each([&](ExtentId id, StoredExtent found) {
      const vdiskmap::Extent& extent = found.extent;
      if (!part_.has(extent.group ? extent.group.value : id.value)) return Status();
      const size_t cost =
          kExtentCost + extent.loans.size() * sizeof(vdiskmap::Loan) + 2 * extent.slices.size();
      survey_.extents.emplace_hint(survey_.extents.end(), id,
                                   SurveyedExtent{std::move(found), {}, {}});
      return count_memory(cost);
    }));
    index_.reserve(survey_.extents.size());
    for (auto& [id, extent] : survey_.extents) index_[id] = &extent;
    return maps_.nodes.for_each([&](const vdiskmap::MapNodeHandle& node) {
      if (!part_.has(node.id.value)) return Status();
      survey_.nodes[node.id].version = node.version;
      return count_memory(kNodeCost);
    });
  }

  Status mark_all(const std::vector<CatalogRoot>& roots, const std::optional<ImageId>& except) {
    for (const auto& [id, size, root] : roots) {
      const bool left_out = except && except->disk == id.disk &&
                            (except->snapshot.empty() || except->snapshot == id.snapshot);
      if (!left_out) VDISK_TRY(mark(root, vdiskmap::kRootLevel));
    }
    if (options_.purpose != Purpose::kMeasure) {
      // A node that was given up on may still pin what has gone since.
      may_be_gone_ = context_.others.exist();
      for (const MapRoot root : pinned_) VDISK_TRY(mark(root, vdiskmap::kRootLevel));
      may_be_gone_ = false;
    }
    return mark_loans();
  }

  // Returns whether the id is new. Past one in `share` bytes of the memory it remembers no more,
  // and some work is done again.
  bool remember(uint64_t id, size_t share) {
    if (visited_.contains(id)) return false;
    if (visited_.size() * share < context_.options.survey_bytes) visited_.insert(id);
    return true;
  }

  bool is_first_visit(MapNodeId id, int level) {
    if (const auto listed = survey_.nodes.find(id); listed != survey_.nodes.end()) {
      return !std::exchange(listed->second.used, true);
    }
    return remember(id.value, level == 0 ? 128 : 64);  // Upper nodes are few, and save the most.
  }

  Status mark(MapRoot subtree, int level) {
    if (!subtree.node || !is_first_visit(subtree.node, level)) return {};
    VDISK_TRY(pace_(0, false));
    const auto found = maps_.nodes.fetch(subtree, level);
    if (may_be_gone_ && found.is(Code::kCorrupt)) return {};
    if (!found && is_forgiven(found.error())) {
      survey_.has_damaged_map = true;
      return {};
    }
    if (!found) return damaged(found.error());
    for (const vdiskmap::Child& child : found->children) VDISK_TRY(mark(child.subtree, level - 1));
    for (const vdiskmap::LeafRun& run : found->runs) {
      if (const auto listed = index_.find(run.extent); listed != index_.end()) {
        listed->second->mapped |= block_range(run.index, run.count);
      } else {
        VDISK_TRY(check_exists(run.extent));
      }
    }
    return {};
  }

  // It is newer than the listing, or in another part, unless the extent map is damaged. Each id is
  // looked into by one part.
  Status check_exists(ExtentId id) {
    if (!part_.has(id.value) || !remember(id.value, 128)) return {};
    const auto found = maps_.extents.fetch(id);
    if (found || (may_be_gone_ && found.is(Code::kNotFound))) return {};
    if (!is_forgiven(found.error())) return damaged(found.error());
    survey_.missing_extents.insert(id);
    return {};
  }

  // A borrower that is not in this part may need all that it has borrowed.
  Status mark_loans() {
    return maps_.extents.for_each([&](ExtentId id, const StoredExtent& found) {
      const auto borrower = index_.find(id);
      const vdiskmap::BlockSet mapped =
          borrower != index_.end() ? borrower->second->mapped : ~vdiskmap::BlockSet();
      for (const vdiskmap::Loan& loan : found.extent.loans) {
        const auto lender = index_.find(loan.lender);
        if (lender == index_.end()) continue;
        lender->second->lent |=
            (mapped & block_range(loan.index, loan.count)) >> loan.index << loan.lender_index;
      }
      return pace_(0, false);
    });
  }

  void add_up(const std::vector<CatalogRoot>& roots) {
    for (const auto& [id, extent] : survey_.extents) {
      const auto group = survey_.groups.find(extent.extent.group);
      if (group == survey_.groups.end()) continue;
      group->second.extents.push_back(id);
      group->second.needed_bytes += extent.needed_bytes();
    }
    for (const auto& [id, size, root] : roots) {
      const uint64_t bytes = offset_of(block_from(size));
      if (__builtin_add_overflow(survey_.provisioned, bytes, &survey_.provisioned))
        survey_.provisioned = UINT64_MAX;
      survey_.written += root.blocks * kBlockSize;
    }
  }

  const Context& context_;
  vdiskmap::Maps& maps_;
  const SurveyOptions& options_;
  const Pace& pace_;
  const Part part_;
  Survey survey_;
  size_t memory_ = 0;
  std::vector<MapRoot> pinned_;
  bool may_be_gone_ = false;
  absl::flat_hash_map<ExtentId, SurveyedExtent*> index_;
  absl::flat_hash_set<uint64_t> visited_;  // Nodes and extents that are not listed.
};

}  // namespace

uint64_t SurveyedExtent::needed_bytes() const {
  const uint64_t count = needed().count();
  return count == 0 ? 0 : bytes_of(extent).second * count / extent.stored.count();
}

uint64_t SurveyedGroup::garbage() const {
  const uint64_t frame =
      needed_bytes == 0 ? 0 : extentstore::kGroupHeaderSize + extentstore::kRecordHeaderSize;
  return bytes.value_or(0) - std::min(bytes.value_or(0), needed_bytes + frame);
}

Result<std::unique_ptr<Vigil>> Vigil::begin(const Context& context, bool for_gc) {
  std::unique_ptr<Vigil> self(new Vigil(context.holds));
  self->others_ = VDISK_TRY(context.others.watch(for_gc));
  return self;
}

Status Vigil::wait_for_steps() {
  holds_.wait_for_steps();
  return others_->wait_for_steps();
}

Result<std::vector<Held>> Vigil::take_pinned() {
  std::vector<Held> pinned = VDISK_TRY(others_->take_pinned());
  std::ranges::move(own_.take_pinned(), std::back_inserter(pinned));
  return pinned;
}

Status survey_store(const Context& context, const SurveyOptions& options, const Pace& pace,
                    const std::function<Status(Survey&)>& visit) {
  // A hung drive must not stop a pass that has other drives to work on.
  std::optional<extentstore::BoundedWait> bounded;
  if (context.groups.room().drives().all().size() > 1) bounded.emplace();
  for (std::vector<Part> parts{{}}; !parts.empty();) {
    const Part part = parts.back();
    parts.pop_back();
    if (auto survey = VDISK_TRY(Surveyor(context, options, pace, part).run())) {
      survey->is_last = parts.empty();
      VDISK_TRY(visit(*survey));
    } else {
      parts.push_back({2 * part.modulus, part.remainder + part.modulus});
      parts.push_back({2 * part.modulus, part.remainder});
    }
  }
  return {};
}

Result<std::vector<CatalogRoot>> read_roots(vdiskmap::Maps& maps) {
  std::vector<CatalogRoot> roots;
  VDISK_TRY(maps.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
    // A disk that is being imported has no size yet.
    const uint64_t size =
        disk.name.empty() ? disk.content.root.blocks * kBlockSize : disk.content.size;
    roots.push_back({{disk.id, "", {}}, size, disk.content.root});
    return Status();
  }));
  VDISK_TRY(maps.snapshots.for_each([&](const vdiskmap::SnapshotRecord& snapshot) {
    roots.push_back(
        {{snapshot.disk, snapshot.name, snapshot.generation}, snapshot.size, snapshot.root});
  }));
  return roots;
}

Result<std::vector<CatalogRoot>> pin_roots(const Context& context, std::list<Holds::Pin>& pins) {
  const Holds::Step step(context.holds);
  auto roots = VDISK_TRY(read_roots(context.maps));
  for (const CatalogRoot& one : roots) pins.emplace_back(context.holds, Held{one.root, {}});
  return roots;
}

}  // namespace vdisk::blockdev
