#include "metastore/cluster/replica_db.h"

#include "base/ids.h"
#include "metastore/frsm/ring.h"
#include "metastore/frsm/wire.h"
#include "metastore/stored_value.h"

namespace vdisk::metastore {
namespace {

constexpr const char* kIdentity = "i";
constexpr const char* kAnnounced = "a";
constexpr const char* kLayoutKey = "l";
constexpr char kPromises = 'p';
constexpr char kKeys = 'r';

std::string rocks_key(char kind, frsm::RangeNo range, std::string_view key = "") {
  return std::string{kind, static_cast<char>(range)}.append(key);
}

std::string end_of(char kind) { return {static_cast<char>(kind + 1)}; }

std::string encode_identity(NodeId node, frsm::Life life) {
  std::string bytes;
  put_varint(bytes, node.value);
  put_varint(bytes, life.value);
  return bytes;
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

// No change depends on what is stored, so it does not matter if RocksDB has been reopened.
Status ReplicaDb::write(std::span<const RocksDb::Change> changes) {
  const uint64_t life = VDISK_TRY(db_->begin_changes());
  Status written = db_->write(changes, life);
  if (written.is(Code::kUnknownOutcome) && db_->is_full()) written.error().code = Code::kNoSpace;
  return written;
}

Status ReplicaDb::convert_all(char kind, const Convert& convert) {
  for (std::string from(1, kind);;) {
    std::vector<RocksDb::Change> changes;
    size_t bytes = 0;
    VDISK_TRY(db_->iterate(std::string(from), end_of(kind),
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

Status ReplicaDb::erase_all(char kind) {
  return convert_all(kind, [](std::string_view key, std::string_view) {
    return RocksDb::Change{std::string(key), {}};
  });
}

Result<bool> ReplicaDb::has_lone_keys() {
  bool found = false;
  VDISK_TRY(db_->iterate({kLoneKeys}, end_of(kLoneKeys), [&](std::string_view, std::string_view) {
    found = true;
    return false;
  }));
  return found;
}

Status ReplicaDb::format(NodeId node, const frsm::Layout& layout) {
  VDISK_TRY(erase_all(kKeys));  // Of an attempt that was interrupted.
  VDISK_TRY(convert_all(kLoneKeys, [&](std::string_view lone, std::string_view value) {
    const std::string_view key = lone.substr(1);
    return RocksDb::Change{rocks_key(kKeys, frsm::range_of(key, layout.ranges.size()), key),
                           std::string(value)};
  }));
  std::vector<RocksDb::Change> changes{{kIdentity, encode_identity(node, {})},
                                       {kLayoutKey, frsm::encode_layout(layout)}};
  for (size_t range = 0; range < layout.ranges.size(); ++range) {
    if (!frsm::is_among(node, layout.ranges[range].voters)) continue;
    changes.push_back({rocks_key(kPromises, range), frsm::encode_range_state(frsm::kFounding)});
  }
  return write(changes);
}

Result<ReplicaDb::Saved> ReplicaDb::begin_life(NodeId node) {
  const std::string identity = VDISK_TRY(db_->get(kIdentity)).value_or("");
  VarintReader reader(identity);
  if (reader.next() != node.value) {
    return fail(
        Code::kCorrupt,
        "it lacks the latest metadata of node {}; empty it, and use 'vdisk cluster join --replace'",
        format_id(node.value));
  }
  const std::string announced = VDISK_TRY(db_->get(kAnnounced)).value_or("");
  Saved saved{{reader.next() + 1}, {VarintReader(announced).next()}, VDISK_TRY(layout()), {}};
  for (size_t range = 0; range < saved.layout.ranges.size(); ++range) {
    if (const auto bytes = VDISK_TRY(db_->get(rocks_key(kPromises, range)))) {
      saved.ranges[range] = VDISK_TRY(frsm::decode_range_state(*bytes));
    }
  }
  const RocksDb::Change change{kIdentity, encode_identity(node, saved.life)};
  VDISK_TRY(write({&change, 1}));
  VDISK_TRY(erase_all(kLoneKeys));
  return saved;
}

Status ReplicaDb::note_announced(frsm::Life life) {
  RocksDb::Change change{kAnnounced, ""};
  put_varint(*change.value, life.value);
  return write({&change, 1});
}

Status ReplicaDb::disown() {
  const RocksDb::Change change{kIdentity, {}};
  return write({&change, 1});
}

Result<frsm::Layout> ReplicaDb::layout() {
  return frsm::decode_layout(VDISK_TRY(db_->get(kLayoutKey)).value_or(""));
}

Status ReplicaDb::save(const frsm::Layout& layout) {
  const RocksDb::Change change{kLayoutKey, frsm::encode_layout(layout)};
  return write({&change, 1});
}

Status ReplicaDb::commit(const frsm::Commit& commit) {
  std::vector<RocksDb::Change> changes;
  changes.reserve(commit.writes.size() + commit.ranges.size());
  for (const auto& [range, key, state] : commit.writes) {
    auto& change = changes.emplace_back(RocksDb::Change{rocks_key(kKeys, range, key), {}});
    if (state) change.value = encode_state(*state);
  }
  for (const auto& [range, state] : commit.ranges) {
    changes.push_back({rocks_key(kPromises, range), frsm::encode_range_state(state)});
  }
  return write(changes);
}

Result<frsm::StatePtr> ReplicaDb::read(const frsm::KeyRead& read) {
  const auto bytes = VDISK_TRY(db_->get(rocks_key(kKeys, read.range, read.key)));
  if (!bytes) return frsm::StatePtr();
  return decode_state(*bytes);
}

Result<frsm::Page> ReplicaDb::read(const frsm::PageRead& read) {
  const std::string from = rocks_key(kKeys, read.range, read.span.from);
  const std::string end = read.span.end.empty()
                              ? frsm::Span::of(rocks_key(kKeys, read.range), "").end
                              : rocks_key(kKeys, read.range, read.span.end);
  frsm::PageBuilder page(read.span, read.most_keys);
  Status decoded;
  const auto add = [&](std::string_view key, std::string_view bytes) {
    auto state = decode_state(bytes);
    if (!state) decoded = Failure(state.error());
    return state && page.add({std::string(key.substr(2)), std::move(*state)});
  };
  if (from < end) VDISK_TRY(db_->iterate(from, end, add));
  VDISK_TRY(std::move(decoded));
  return page.take();
}

}  // namespace vdisk::metastore
