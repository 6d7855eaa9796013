#include "blockdev/cluster/replicated_source.h"

#include <algorithm>
#include <cstring>

#include "base/ids.h"

namespace vdisk::blockdev {
namespace {

using namespace std::chrono_literals;
using extentstore::GroupFile;

// If a replica on another node has not answered after this long, a second replica is asked too.
constexpr auto kHedgeAfter = 20ms;
// The same for this node's own replica.
constexpr auto kHedgeOwnAfter = 250ms;
// For how long the other nodes' replicas are preferred after that.
constexpr auto kSlowFor = 2s;

// A read-only File that reads the first of some replicas, and also the second if the first is slow.
// It sets `answered` to the node whose bytes it returned. What this node has in its page cache is
// read directly. Other reads are calls, even to this node, so that they time out if a drive hangs.
// The exception is an open file that has no other replica to fall back on.
class HedgedFile final : public File {
 public:
  HedgedFile(SharedReadState& read_state, GroupId group, std::span<const Replica> replicas,
             NodeId& answered)
      : read_state_(read_state), group_(group), replicas_(replicas), answered_(answered) {}

  Result<size_t> read_parts(uint64_t offset, std::span<const iovec> parts) override {
    answered_ = replicas_[0].node;
    if (const auto own =
            is_own() ? read_state_.replica_server.files().get_if_open(group_, replicas_[0].drive)
                     : nullptr) {
      Read cached{offset, parts};
      own->file->read_cached({&cached, 1});
      if (cached.is_done) return size_of(parts);
      if (replicas_.size() == 1) return own->file->read_parts(offset, parts);
    }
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
  static Failure refuse() { return fail(Code::kReadOnly, "a copy is only read here"); }

  bool is_own() const { return replicas_[0].node == read_state_.directory.self(); }

  Result<std::string> fetch(uint64_t offset, uint64_t length) {
    const auto ask_replica = [&](const Replica& replica) {
      return PendingCall(read_state_.directory.peers(), replica.node,
                         calls::Read{{}, group_, replica.drive, offset, length});
    };
    auto first = ask_replica(replicas_[0]);
    if (replicas_.size() == 1 || first.wait(is_own() ? kHedgeOwnAfter : kHedgeAfter))
      return first.finish();
    if (is_own()) read_state_.own_is_slow_until = read_state_.clock.since_boot() + kSlowFor;
    auto second = ask_replica(replicas_[1]);
    while (!second.wait(500us)) {
      if (first.wait(500us)) return first.finish();
    }
    auto bytes = second.finish();
    if (!bytes) return first.finish();
    answered_ = replicas_[1].node;
    return bytes;
  }

  SharedReadState& read_state_;
  const GroupId group_;
  const std::span<const Replica> replicas_;
  NodeId& answered_;
};

// Keeps kUnavailable over other errors: a replica that did not answer may be intact, so the read is
// worth repeating.
void keep_worse(Status& kept, Status found) {
  if (!kept.is(Code::kUnavailable)) kept = std::move(found);
}

}  // namespace

ReplicatedSource::ReplicatedSource(SharedReadState& read_state, StoreId store, GroupId id,
                                   const vdiskmap::GroupRecord& record,
                                   std::weak_ptr<ReplicatedGroup> writer)
    : read_state_(read_state),
      identity_{store, id},
      name_("extent group " + format_id(id.value)),
      writer_(std::move(writer)),
      replicas_(std::make_shared<const Replicas>(record.replicas)) {}

std::shared_ptr<const Replicas> ReplicatedSource::replicas() const {
  const MutexLock lock(mutex_);
  return replicas_;
}

void ReplicatedSource::note_use(uint64_t bytes) const {
  if ((used_ += bytes) >= 256 * kKiB)
    read_state_.recent_reads.add(identity_.group, used_.exchange(0));
}

Status ReplicatedSource::await(const RecordRun& stretch) const {
  const auto writer = writer_.lock();
  return writer ? writer->replicate_until(stretch.first + stretch.blocks.size() / kBlockSize)
                : Status();
}

Status ReplicatedSource::read(RecordNo first, std::span<char> blocks) const {
  VDISK_TRY(await({first, blocks}));
  int damaged = 0;
  Status whole = use_any([&](const GroupFile& file) {
    Status one = extentstore::read_records(file, first, blocks);
    damaged += one || one.is(Code::kUnavailable) ? 0 : 1;
    return one;
  });
  if (whole || damaged < 2 || whole.is(Code::kNotFound) || blocks.size() == kBlockSize)
    return whole;
  // The replicas may each have a different block damaged, so the halves are read separately.
  const size_t half = blocks.size() / kBlockSize / 2;
  VDISK_TRY(read(first, blocks.first(half * kBlockSize)));
  return read(first + half, blocks.subspan(half * kBlockSize));
}

// Usually this node's replica has all the stretches in the page cache. Any others go through
// read().
Status ReplicatedSource::read_each(std::span<const RecordRun> stretches) const {
  if (stretches.empty()) return {};
  VDISK_TRY(await(*std::ranges::max_element(stretches, {}, &RecordRun::first)));
  const auto known = replicas();
  const Replica* const replica =
      prefers_own() ? replica_on(read_state_.directory.self(), *known) : nullptr;
  const auto own = replica != nullptr ? read_state_.replica_server.files().get_if_open(
                                            identity_.group, replica->drive)
                                      : nullptr;
  if (!own) return GroupSource::read_each(stretches);
  return GroupSource::read_each(extentstore::read_cached(*own, stretches));
}

bool ReplicatedSource::prefers_own() const {
  return read_state_.clock.since_boot() >= read_state_.own_is_slow_until.load();
}

Status ReplicatedSource::read_slice(uint64_t offset, uint64_t length,
                                    std::span<char> blocks) const {
  return use_any(
      [&](const GroupFile& file) { return extentstore::read_slice(file, offset, length, blocks); });
}

Status ReplicatedSource::use_any(const Use& use) const {
  for (auto known = replicas();;) {
    Status outcome = use_each(nearest_first(*known), use);
    if (outcome) return outcome;

    // The replicas may have moved since they were looked up.
    const vdiskmap::GroupRecord record = VDISK_TRY(read_state_.map.get(identity_.group));
    if (record.replicas == *known) return outcome;
    const MutexLock lock(mutex_);
    known = replicas_ = std::make_shared<const Replicas>(record.replicas);
  }
}

Replicas ReplicatedSource::nearest_first(Replicas replicas) const {
  Peers& peers = read_state_.directory.peers();
  const auto members = peers.members();
  const auto find = [&](NodeId node) { return std::ranges::find(*members, node, &PeerState::id); };
  const auto self = find(peers.self());
  const int own_rank = prefers_own() ? 0 : 2;
  const auto distance = [&](const Replica& replica) {
    if (replica.node == peers.self()) return std::tuple(own_rank, false, uint64_t{0});
    const auto node = find(replica.node);
    const bool is_near = self != members->end() && !self->zone.empty() && node->zone == self->zone;
    return std::tuple(node->is_up ? 1 : 3, !is_near,
                      (replica.node.value ^ identity_.group.value * 0x9e3779b97f4a7c15) >> 32);
  };
  std::erase_if(replicas, [&](const Replica& replica) {
    return replica.node != peers.self() && find(replica.node) == members->end();
  });
  std::ranges::sort(replicas, {}, distance);
  return replicas;
}

Status ReplicatedSource::use_each(Replicas left, const Use& use) const {
  if (left.empty()) return fail(Code::kIo, "{} has lost its copies", name_);
  Status outcome;
  while (!left.empty()) {
    NodeId answered = left.front().node;
    Status used = use({identity_, name_,
                       std::make_unique<HedgedFile>(read_state_, identity_.group, left, answered)});
    if (used) return used;
    if (!used.is(Code::kUnavailable))
      read_state_.replica_server.suspects().add(identity_.group, answered);
    keep_worse(outcome, std::move(used));
    std::erase_if(left, [&](const Replica& replica) { return replica.node == answered; });
  }
  return outcome;
}

std::shared_ptr<const GroupFile> ReplicatedSource::own_file() const {
  const auto known = replicas();
  const Replica* const own = replica_on(read_state_.directory.self(), *known);
  return own != nullptr
             ? read_state_.replica_server.files().get(identity_.group, own->drive).value_or(nullptr)
             : nullptr;
}

void ReplicatedSource::prefetch(uint64_t offset, uint64_t length) const {
  if (const auto own = own_file()) own->file->prefetch(offset, length);
}

void ReplicatedSource::drop_cached() const {
  if (const auto own = own_file()) own->file->drop_all_cached();
}

bool ReplicatedSource::seems_cached() const {
  const auto own = own_file();
  return !own || own->file->seems_cached();
}

}  // namespace vdisk::blockdev
