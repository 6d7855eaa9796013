#include "blockdev/cluster/copied_source.h"

#include <algorithm>
#include <cstring>

#include "base/ids.h"

namespace vdisk::blockdev {
namespace {

using namespace std::chrono_literals;
using extentstore::GroupFile;

// After this long a second copy is asked too.
constexpr auto kHedgeAfter = 20ms;
constexpr auto kSlowOwnRead = 250ms;
constexpr auto kSlowFor = 2s;
constexpr size_t kMostRemembered = 4096;

// A copy on another node, for reading: on the first of them, or if that is slow, on the second.
class RemoteFile final : public File {
 public:
  RemoteFile(Peers& peers, GroupId group, std::span<const Replica> replicas, NodeId& answered)
      : peers_(peers), group_(group), replicas_(replicas), answered_(answered) {}

  Result<size_t> read_parts(uint64_t offset, std::span<const iovec> parts) override {
    const std::string bytes = VDISK_TRY(fetch(offset, size_of(parts)));
    std::string_view rest = bytes;
    for (const iovec& part : parts)
      rest.remove_prefix(rest.copy(static_cast<char*>(part.iov_base), part.iov_len));
    return bytes.size() - rest.size();
  }
  Status write_parts(uint64_t /*offset*/, std::span<const iovec> /*parts*/) override {
    return refuse();
  }
  Status sync() override { return refuse(); }
  Status truncate(uint64_t /*size*/) override { return refuse(); }
  Result<uint64_t> size() override { return refuse(); }

 private:
  static Failure refuse() { return fail(Code::kReadOnly, "another node's copy is only read"); }

  Result<std::string> fetch(uint64_t offset, uint64_t length) {
    const auto ask_copy = [&](const Replica& replica) {
      return Asked(peers_, replica.node, calls::Read{{}, group_, replica.drive, offset, length});
    };
    auto first = ask_copy(replicas_[0]);
    answered_ = replicas_[0].node;
    if (replicas_.size() == 1 || first.wait(kHedgeAfter)) return first.finish();
    auto second = ask_copy(replicas_[1]);
    while (!second.wait(500us)) {
      if (first.wait(500us)) return first.finish();
    }
    auto bytes = second.finish();
    if (!bytes) return first.finish();
    answered_ = replicas_[1].node;
    return bytes;
  }

  Peers& peers_;
  const GroupId group_;
  const std::span<const Replica> replicas_;
  NodeId& answered_;
};

// A copy that does not answer may be good, and so counts for more than one that is bad.
void keep_worse(Status& kept, Status found) {
  if (!kept.is(Code::kUnavailable)) kept = std::move(found);
}

}  // namespace

void Reading::note_damage(GroupId group, NodeId node) {
  const std::lock_guard lock(mutex);
  if (damaged.size() < kMostRemembered) damaged.emplace(group, node);
}

std::set<std::pair<GroupId, NodeId>> Reading::take_damaged() {
  const std::lock_guard lock(mutex);
  return std::exchange(damaged, {});
}

void Reading::add_heat(GroupId group, uint64_t bytes) {
  const std::lock_guard lock(mutex);
  if (bytes_read.size() < kMostRemembered || bytes_read.contains(group)) bytes_read[group] += bytes;
}

std::map<GroupId, uint64_t> Reading::heat() {
  const std::lock_guard lock(mutex);
  return bytes_read;
}

void Reading::cool() {
  const std::lock_guard lock(mutex);
  for (auto& [group, bytes] : bytes_read) bytes /= 2;
  std::erase_if(bytes_read, [](const auto& entry) { return entry.second < 64 * kKiB; });
}

CopiedSource::CopiedSource(Reading& reading, StoreId store, GroupId id,
                           const vdiskmap::GroupRecord& record)
    : reading_(reading),
      identity_{store, id},
      replicas_(std::make_shared<const Replicas>(record.replicas)) {}

std::shared_ptr<const Replicas> CopiedSource::replicas() const {
  const std::lock_guard lock(mutex_);
  return replicas_;
}

void CopiedSource::note_use(uint64_t bytes) const {
  if ((used_ += bytes) >= 256 * kKiB) reading_.add_heat(identity_.group, used_.exchange(0));
}

Status CopiedSource::read(RecordNo first, std::span<char> blocks) const {
  int damaged = 0;
  Status whole = use_any([&](const GroupFile& file) {
    Status one = extentstore::read_records(file, first, blocks);
    damaged += one || one.is(Code::kUnavailable) ? 0 : 1;
    return one;
  });
  if (whole || damaged < 2 || whole.is(Code::kNotFound) || blocks.size() == kBlockSize)
    return whole;
  // Each copy may have another block damaged.
  const size_t half = blocks.size() / kBlockSize / 2;
  VDISK_TRY(read(first, blocks.first(half * kBlockSize)));
  return read(first + half, blocks.subspan(half * kBlockSize));
}

// Mostly its own copy has them all in the page cache. The rest are read with more care.
Status CopiedSource::read_each(std::span<const Stretch> stretches) const {
  const auto own = prefers_own() ? own_file() : nullptr;
  if (!own) return GroupSource::read_each(stretches);
  return GroupSource::read_each(extentstore::read_cached(*own, stretches));
}

bool CopiedSource::prefers_own() const {
  return reading_.clock.steady() >= reading_.own_is_slow_until.load();
}

Status CopiedSource::read_slice(uint64_t offset, uint64_t length, std::span<char> blocks) const {
  return use_any(
      [&](const GroupFile& file) { return extentstore::read_slice(file, offset, length, blocks); });
}

Status CopiedSource::use_any(const Use& use) const {
  for (auto known = replicas();;) {
    const Replica* const own = replica_on(reading_.roster.self(), *known);
    const bool own_first = own != nullptr && prefers_own();
    Status outcome = own_first ? use_own(*own, use)
                               : fail(Code::kIo, "extent group {} has no copy",
                                      format_id(identity_.group.value));
    if (outcome) return outcome;
    if (known->size() > (own != nullptr ? 1 : 0)) outcome = use_others(*known, use);
    if (outcome || (own != nullptr && !own_first && use_own(*own, use))) return {};

    // They may have moved.
    const vdiskmap::GroupRecord record = VDISK_TRY(reading_.map.get(identity_.group));
    if (record.replicas == *known) return outcome;
    const std::lock_guard lock(mutex_);
    known = replicas_ = std::make_shared<const Replicas>(record.replicas);
  }
}

Status CopiedSource::use_own(const Replica& own, const Use& use) const {
  const auto began = reading_.clock.steady();
  const auto file = reading_.keeper.file(identity_.group, own.drive);
  Status outcome = file ? use(**file) : Failure(file.error());
  if (!outcome) reading_.keeper.note_damage(identity_.group);
  if (const auto now = reading_.clock.steady(); now > began + kSlowOwnRead)
    reading_.own_is_slow_until = now + kSlowFor;
  return outcome;
}

Status CopiedSource::use_others(const Replicas& replicas, const Use& use) const {
  Peers& peers = reading_.roster.peers();
  const auto members = peers.members();
  const auto find = [&](NodeId node) { return std::ranges::find(*members, node, &PeerState::id); };
  const auto self = find(peers.self());
  const auto distance = [&](const Replica& replica) {
    const auto node = find(replica.node);
    const bool is_near = self != members->end() && !self->zone.empty() && node->zone == self->zone;
    return std::tuple(!node->is_up, !is_near,
                      (replica.node.value ^ identity_.group.value * 0x9e3779b97f4a7c15) >> 32);
  };
  Replicas left = replicas;
  std::erase_if(left, [&](const Replica& replica) {
    return replica.node == peers.self() || find(replica.node) == members->end();
  });
  std::ranges::sort(left, {}, distance);

  Status outcome =
      fail(Code::kIo, "extent group {} has lost its copies", format_id(identity_.group.value));
  while (!left.empty()) {
    NodeId answered;
    const GroupFile remote{identity_, "extent group " + format_id(identity_.group.value),
                           std::make_unique<RemoteFile>(peers, identity_.group, left, answered)};
    Status used = use(remote);
    if (used) return used;
    if (!used.is(Code::kUnavailable)) reading_.note_damage(identity_.group, answered);
    keep_worse(outcome, std::move(used));
    std::erase_if(left, [&](const Replica& replica) { return replica.node == answered; });
  }
  return outcome;
}

std::shared_ptr<const GroupFile> CopiedSource::own_file() const {
  const auto known = replicas();
  const Replica* const own = replica_on(reading_.roster.self(), *known);
  return own != nullptr ? reading_.keeper.file(identity_.group, own->drive).value_or(nullptr)
                        : nullptr;
}

void CopiedSource::prefetch(uint64_t offset, uint64_t length) const {
  if (const auto own = own_file()) own->file->prefetch(offset, length);
}

void CopiedSource::drop_cached() const {
  if (const auto own = own_file()) own->file->drop_all_cached();
}

bool CopiedSource::seems_cached() const {
  const auto own = own_file();
  return !own || own->file->seems_cached();
}

}  // namespace vdisk::blockdev
