#include "metastore/cluster/replica_db.h"

#include <array>

#include "base/ids.h"
#include "metastore/cluster/copy_check.h"
#include "metastore/frsm/ring.h"
#include "metastore/frsm/wire.h"
#include "metastore/key_space.h"
#include "metastore/stored_value.h"

namespace vdisk::metastore {
namespace {

// A prefix, and the byte that holds the number of a range.
constexpr size_t kRangePrefixSize = kKeyPrefixSize + 1;

std::string rocks_key(std::string_view prefix, frsm::RangeNo range, std::string_view key = "") {
  return std::string{prefix.front(), static_cast<char>(range)}.append(key);
}

std::string end_of(std::string_view prefix) { return {static_cast<char>(prefix.front() + 1)}; }

std::string encode_identity(NodeId node, frsm::Incarnation incarnation) {
  std::string bytes;
  put_varint(bytes, node.value);
  put_varint(bytes, incarnation.value);
  return bytes;
}

RocksDb::Change set_number(std::string_view key, uint64_t number) {
  RocksDb::Change change{std::string(key), ""};
  put_varint(*change.value, number);
  return change;
}

std::string encode_heard(const ReplicaVersions& heard) {
  std::string bytes;
  for (const auto& [node, version] : heard) FieldWriter{bytes}(node, version);
  return bytes;
}

ReplicaVersions decode_heard(std::string_view bytes) {
  ReplicaVersions heard;
  for (FieldReader reader(bytes); !reader.at_end() && reader.ok();) {
    NodeId node;
    reader(node);
    reader(heard[node]);
  }
  return heard;
}

std::string encode_state(const frsm::KeyState& state) {
  return encode(
      {{state.version, state.accepted.value, state.writer, false, !state.live}, state.value});
}

Result<frsm::StatePtr> decode_state(std::string_view bytes) {
  const auto [clock, value] = VDISK_TRY(decode_stored_value(bytes));
  return std::make_shared<const frsm::KeyState>(frsm::KeyState{
      clock.version, {clock.accepted}, clock.writer, !clock.deleted, std::string(value)});
}

}  // namespace

Result<std::unique_ptr<ReplicaDb>> ReplicaDb::open(FileSystem& files, const std::string& folder,
                                                   const Options& options) {
  auto db = VDISK_TRY(RocksDb::open(files, folder, options));
  return std::unique_ptr<ReplicaDb>(new ReplicaDb(std::move(db)));
}

// No change depends on what is stored, so it does not matter whether RocksDB has been reopened.
Status ReplicaDb::write(std::span<const RocksDb::Change> changes) {
  const uint64_t opening = VDISK_TRY(db_->begin_changes());
  Status written = db_->write(changes, opening);
  if (!written.is(Code::kUnknownOutcome)) return written;
  // The write may be repeated if it failed for a shortage. RocksDB may even be healthy again, if
  // another thread has reopened it.
  const Status health = db_->current_health();
  if (health || is_shortage(health.error().code))
    written.error().code = health ? Code::kExhausted : health.error().code;
  return written;
}

Status ReplicaDb::convert_all(std::string_view prefix, const Convert& convert) {
  for (std::string from(prefix);;) {
    std::vector<RocksDb::Change> changes;
    size_t bytes = 0;
    VDISK_TRY(db_->iterate(std::string(from), end_of(prefix),
                           [&](std::string_view key, std::string_view value) {
                             changes.push_back(convert(key, value));
                             from = frsm::key_after(key);
                             bytes += key.size() + value.size();
                             return bytes < kMiB;
                           }));
    if (changes.empty()) return {};
    VDISK_TRY(write(changes));
  }
}

Status ReplicaDb::erase_all(std::string_view prefix) {
  return convert_all(prefix, [](std::string_view key, std::string_view) {
    return RocksDb::Change{std::string(key), {}};
  });
}

Result<bool> ReplicaDb::has_lone_keys() {
  bool found = false;
  VDISK_TRY(db_->iterate(std::string(db_keys::kLocalEntries), end_of(db_keys::kLocalEntries),
                         [&](std::string_view, std::string_view) {
                           found = true;
                           return false;
                         }));
  return found;
}

Status ReplicaDb::format(NodeId node, const frsm::Layout& layout) {
  if (VDISK_TRY(db_->get(db_keys::kAnnounced))) {
    return fail(Code::kRefused,
                "the store's metadata is a cluster node's, but its label is from before the "
                "cluster; put back the latest label, or give an empty folder with --store");
  }
  VDISK_TRY(erase_all(db_keys::kReplicaEntries));  // An interrupted attempt may have left some.
  VDISK_TRY(convert_all(db_keys::kLocalEntries, [&](std::string_view lone, std::string_view value) {
    const std::string_view key = lone.substr(kKeyPrefixSize);
    return RocksDb::Change{
        rocks_key(db_keys::kReplicaEntries, frsm::range_of(key, layout.ranges.size()), key),
        std::string(value)};
  }));
  std::vector<RocksDb::Change> changes{
      {std::string(db_keys::kIdentity), encode_identity(node, {})},
      {std::string(db_keys::kLayout), frsm::encode_layout(layout)}};
  for (size_t range = 0; range < layout.ranges.size(); ++range) {
    if (!frsm::is_among(node, layout.ranges[range].voters)) continue;
    changes.push_back({rocks_key(db_keys::kPromises, range),
                       frsm::encode_range_state(frsm::kBootstrapRangeState)});
  }
  return write(changes);
}

Result<ReplicaDb::Saved> ReplicaDb::begin_incarnation(NodeId node) {
  const std::string identity = VDISK_TRY(db_->get(db_keys::kIdentity)).value_or("");
  VarintReader reader(identity);
  if (reader.next() != node.value) {
    return Failure(old_copy_error("it lacks the latest metadata of node " + format_id(node.value)));
  }
  Saved saved{{reader.next() + 1},
              VDISK_TRY(version()),
              VDISK_TRY(layout()),
              {},
              decode_heard(VDISK_TRY(db_->get(db_keys::kPeerVersions)).value_or(""))};
  for (size_t range = 0; range < saved.layout.ranges.size(); ++range) {
    if (const auto bytes = VDISK_TRY(db_->get(rocks_key(db_keys::kPromises, range)))) {
      saved.ranges[range] = VDISK_TRY(frsm::decode_range_state(*bytes));
    }
  }
  commits_ = saved.version.commits;
  heard_ = saved.heard;
  VDISK_TRY(write(std::array{
      RocksDb::Change{std::string(db_keys::kIdentity), encode_identity(node, saved.incarnation)},
      set_number(db_keys::kAnnounced, saved.version.incarnation.value)}));
  VDISK_TRY(erase_all(db_keys::kLocalEntries));
  return saved;
}

Status ReplicaDb::note_announced(frsm::Incarnation incarnation) {
  const RocksDb::Change change = set_number(db_keys::kAnnounced, incarnation.value);
  return write({&change, 1});
}

Result<ReplicaVersion> ReplicaDb::version() {
  const std::string announced = VDISK_TRY(db_->get(db_keys::kAnnounced)).value_or("");
  const std::string commits = VDISK_TRY(db_->get(db_keys::kCommitCount)).value_or("");
  return ReplicaVersion{{VarintReader(announced).next()}, VarintReader(commits).next()};
}

Status ReplicaDb::declare_latest(NodeId node) {
  VDISK_TRY(layout());  // The node could not start without a layout.
  const ReplicaVersion old = VDISK_TRY(version());
  const frsm::Incarnation incarnation = old.incarnation + (uint64_t{1} << 20);
  return write(std::array{
      RocksDb::Change{std::string(db_keys::kIdentity), encode_identity(node, incarnation)},
      set_number(db_keys::kAnnounced, incarnation.value),
      set_number(db_keys::kCommitCount, old.commits + (uint64_t{1} << 44))});
}

std::vector<std::string> ReplicaDb::problems() {
  const Status health = db_->current_health();
  if (health) return db_->warnings();
  return {"this node stores no new metadata: " + health.error().message};
}

Status ReplicaDb::mark_as_old_copy() {
  const RocksDb::Change change{std::string(db_keys::kIdentity), {}};
  return write({&change, 1});
}

Result<frsm::Layout> ReplicaDb::layout() {
  return frsm::decode_layout(VDISK_TRY(db_->get(db_keys::kLayout)).value_or(""));
}

Status ReplicaDb::save(const frsm::Layout& layout) {
  const RocksDb::Change change{std::string(db_keys::kLayout), frsm::encode_layout(layout)};
  return write({&change, 1});
}

Result<uint64_t> ReplicaDb::commit(const frsm::Commit& commit, const ReplicaVersions& heard) {
  std::vector<RocksDb::Change> changes;
  changes.reserve(commit.writes.size() + commit.ranges.size() + 2);
  for (const auto& [range, key, state] : commit.writes) {
    auto& change =
        changes.emplace_back(RocksDb::Change{rocks_key(db_keys::kReplicaEntries, range, key), {}});
    if (state) change.value = encode_state(*state);
  }
  for (const auto& [range, state] : commit.ranges) {
    changes.push_back({rocks_key(db_keys::kPromises, range), frsm::encode_range_state(state)});
  }
  changes.push_back(set_number(db_keys::kCommitCount, commits_ + 1));
  if (heard != heard_)
    changes.push_back({std::string(db_keys::kPeerVersions), encode_heard(heard)});
  VDISK_TRY(write(changes));
  heard_ = heard;
  return ++commits_;
}

Result<frsm::StatePtr> ReplicaDb::read(const frsm::KeyRead& read) {
  const auto bytes = VDISK_TRY(db_->get(rocks_key(db_keys::kReplicaEntries, read.range, read.key)));
  if (!bytes) return frsm::StatePtr();
  return decode_state(*bytes);
}

Result<frsm::Page> ReplicaDb::read(const frsm::PageRead& read) {
  const std::string from = rocks_key(db_keys::kReplicaEntries, read.range, read.span.from);
  const std::string end =
      read.span.end.empty()
          ? frsm::Span::of(rocks_key(db_keys::kReplicaEntries, read.range), "").end
          : rocks_key(db_keys::kReplicaEntries, read.range, read.span.end);
  frsm::PageBuilder page(read.span, read.most_keys);
  Status decoded;
  const auto add = [&](std::string_view key, std::string_view bytes) {
    auto state = decode_state(bytes);
    if (!state) decoded = Failure(state.error());
    return state && page.add({std::string(key.substr(kRangePrefixSize)), std::move(*state)});
  };
  if (from < end) VDISK_TRY(db_->iterate(from, end, add));
  VDISK_TRY(std::move(decoded));
  return page.take();
}

}  // namespace vdisk::metastore
