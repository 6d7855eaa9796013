#include "blockdev/io/block_reader.h"

#include <algorithm>
#include <array>
#include <cstring>

#include "blockdev/io/extent_reader.h"
#include "vdiskmap/block_map.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::Run;

// Visits the plan's blocks that hold data, in order, as runs of the map or as recent pieces,
// until a visitor returns false.
template <typename VisitRun, typename VisitPiece>
Status visit_data(vdiskmap::MapNodeStore& nodes, const ReadPlan& plan, const VisitRun& visit_run,
                  const VisitPiece& visit_piece) {
  bool go_on = true;
  const std::function<bool(const Run&)> on_run = [&](const Run& run) {
    return go_on = visit_run(run);
  };
  BlockNo done = plan.from;
  for (const Piece& piece : plan.recent) {
    VDISK_TRY(vdiskmap::visit_runs(nodes, *plan.root, done, piece.first, on_run));
    if (!go_on || (piece.group && !visit_piece(piece))) return {};
    done = piece.end();
  }
  return vdiskmap::visit_runs(nodes, *plan.root, done, plan.to, on_run);
}

// In a packed extent, the piece's `record` is its first block's rank among those stored.
struct Located {
  Piece piece;
  ExtentPtr packed;
};

Result<std::vector<Located>> locate_data(vdiskmap::MapNodeStore& nodes,
                                         vdiskmap::ExtentMap& extents, const ReadGuard& guard,
                                         const ReadPlan& plan) {
  std::vector<Located> found;
  const auto add = [&](const Piece& piece, const ExtentPtr& packed) {
    if (found.empty() || found.back().packed != packed || !found.back().piece.absorb(piece))
      found.push_back({piece, packed});
    return true;
  };
  const std::function<Status(const Run&, const ExtentPtr&)> add_stored =
      [&](const Run& run, const ExtentPtr& stored_in) {
        const bool plain = stored_in->slices.empty();
        const RecordNo first{vdiskmap::rank_in(stored_in->stored, run.index) +
                             (plain ? stored_in->start : 0)};
        add({run.first, run.count, stored_in->group, first}, plain ? nullptr : stored_in);
        return Status();
      };
  Status located;
  VDISK_TRY(visit_data(
      nodes, plan,
      [&](const Run& run) {
        return (located = resolve_run(extents, guard, run, add_stored)).has_value();
      },
      [&](const Piece& piece) { return add(piece, nullptr); }));
  VDISK_TRY(std::move(located));
  return found;
}

// Copies the wanted bytes of a piece; a block that is wanted in part goes by way of a whole one.
Status read_piece(GroupStore& groups, const ReadGuard& guard, const Located& located,
                  uint64_t offset, std::span<char> buffer) {
  Piece piece = located.piece;
  const auto read = [&](std::span<char> blocks) -> Status {
    const auto source = VDISK_TRY(groups.reader(guard, piece.group));
    source->note_use(blocks.size());
    if (located.packed)
      return read_stored(groups, guard, *located.packed, piece.record.value, blocks);
    return source->read(piece.record, blocks);
  };
  const uint64_t end = offset + buffer.size();
  while (piece.count > 0) {
    const uint64_t start = offset_of(piece.first);
    uint64_t count = start < offset ? 0 : std::min(piece.count, (end - start) / kBlockSize);
    if (count > 0) {
      VDISK_TRY(read(buffer.subspan(start - offset, count * kBlockSize)));
    } else {
      count = 1;
      std::array<char, kBlockSize> block;
      VDISK_TRY(read(block));
      const uint64_t from = std::max(start, offset);
      std::memcpy(&buffer[from - offset], &block[from - start],
                  std::min(start + kBlockSize, end) - from);
    }
    piece = {piece.first + count, piece.count - count, piece.group, piece.record + count};
  }
  return {};
}

// A scattered range has many pieces in each of a few groups, so those are read group by group.
class ReadBatch {
 public:
  void add(const Piece& piece, std::span<char> blocks) {
    wanted_.push_back({piece.group, {piece.record, blocks}});
  }

  Status read(GroupStore& groups, const ReadGuard& guard) {
    std::ranges::sort(wanted_, {},
                      [](const auto& one) { return std::pair(one.first, one.second.first); });
    std::vector<GroupSource::RecordRun> stretches;
    for (auto at = wanted_.begin(); at != wanted_.end(); stretches.clear()) {
      const GroupId group = at->first;
      uint64_t bytes = 0;
      for (; at != wanted_.end() && at->first == group; ++at)
        bytes += stretches.emplace_back(at->second).blocks.size();
      const auto source = VDISK_TRY(groups.reader(guard, group));
      source->note_use(bytes);
      VDISK_TRY(source->read_each(stretches));
    }
    return {};
  }

 private:
  std::vector<std::pair<GroupId, GroupSource::RecordRun>> wanted_;
};

}  // namespace

Status check_range(uint64_t offset, uint64_t length, uint64_t size) {
  if (offset <= size && length <= size - offset) return {};
  return fail(Code::kOutOfRange, "{} bytes at offset {} are past the disk's end at {}", length,
              offset, size);
}

// The guard begins before the extents are looked up, so this node's gc waits before it removes the
// groups that they name. After begin_drive_read() it waits for at most kReadPatience.
Status BlockReader::read_once(const ReadPlan& plan, uint64_t offset, std::span<char> buffer) const {
  ReadGuard guard(guards_);
  const auto found = VDISK_TRY(locate_data(nodes_, extents_, guard, plan));
  guard.begin_drive_read();
  const auto at = [&](BlockNo block) {
    return buffer.data() + (std::clamp(offset_of(block), offset, offset + buffer.size()) - offset);
  };
  ReadBatch batch;
  BlockNo done = plan.from;
  for (const Located& located : found) {
    const std::span bytes(at(located.piece.first), at(located.piece.end()));
    std::fill(at(done), bytes.data(), 0);
    if (found.size() > 1 && !located.packed && bytes.size() == located.piece.count * kBlockSize) {
      batch.add(located.piece, bytes);
    } else {
      VDISK_TRY(read_piece(groups_, guard, located, offset, buffer));
    }
    done = located.piece.end();
  }
  std::fill(at(done), at(plan.to), 0);
  return batch.read(groups_, guard);
}

Status BlockReader::prefetch_once(const ReadPlan& plan) const {
  ReadGuard guard(guards_);
  const auto found = VDISK_TRY(locate_data(nodes_, extents_, guard, plan));
  guard.begin_drive_read();
  for (const auto& [piece, packed] : found) {
    const auto [offset, length] = packed ? bytes_of(*packed)
                                         : std::pair(extentstore::offset_of(piece.record),
                                                     piece.count * extentstore::kRecordSize);
    VDISK_TRY(groups_.reader(guard, piece.group))->prefetch(offset, length);
  }
  return {};
}

// A failed read is tried again with its extents looked up afresh. In a cluster, gc on another node
// may have moved what this node's cache says. On one machine, a group's file may have moved, or its
// drive may have been mounted again, since the file was opened.
Status BlockReader::read(const ReadPlan& plan, uint64_t offset, std::span<char> buffer) const {
  if (buffer.empty()) return {};
  for (int attempts = 1;; ++attempts) {
    Status read = read_once(plan, offset, buffer);
    if (read || read.is(Code::kUnavailable) || attempts == groups_.read_attempts()) return read;
    Status forgotten;
    const auto forget = [&](const Run& run) {
      return (forgotten = extents_.forget(run.extent)).has_value();
    };
    VDISK_TRY(visit_data(nodes_, plan, forget, [](const Piece&) { return true; }));
    VDISK_TRY(std::move(forgotten));
  }
}

Status BlockReader::prefetch(const ReadPlan& plan) const {
  Status begun = prefetch_once(plan);
  return begun ? begun : groups_.outcome_of_prefetch(std::move(begun.error()));
}

Result<std::vector<Range>> BlockReader::list_ranges(const ReadPlan& plan, uint64_t offset,
                                                    uint64_t length) const {
  std::vector<Range> ranges;
  uint64_t done = offset;
  const auto reach = [&](BlockNo block, bool data) {
    const uint64_t end = std::min(offset_of(block), offset + length);
    if (end <= done) return;
    if (ranges.empty() || ranges.back().data != data) ranges.push_back({done, 0, data});
    ranges.back().length += end - std::exchange(done, end);
  };
  // qemu asks about gigabytes at a time, and uses only the first range.
  size_t budget = 4096;
  const auto add_data = [&](const auto& blocks) {
    reach(blocks.first, false);
    reach(blocks.end(), true);
    return --budget > 0 && ranges.size() < 256;
  };
  bool complete = true;
  const auto visit = [&](const auto& blocks) { return complete = add_data(blocks); };
  VDISK_TRY(visit_data(nodes_, plan, visit, visit));
  if (complete) reach(plan.to, false);
  return ranges;
}

}  // namespace vdisk::blockdev
