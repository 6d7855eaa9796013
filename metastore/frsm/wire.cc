#include "metastore/frsm/wire.h"

#include "base/checksum.h"
#include "base/fields.h"
#include "base/ids.h"

namespace vdisk::inline base {

namespace frsm = metastore::frsm;

namespace {

bool is_key(const std::string& key) { return !key.empty() && key.size() <= metastore::kMaxKeySize; }

bool is_valid_range(const frsm::RangeLayout& range, const frsm::Layout& layout) {
  const auto is_set = [&](const frsm::Nodes& nodes) {
    return nodes.size() <= frsm::kReplicas && std::ranges::all_of(nodes, [&](NodeId node) {
             return layout.find(node) != nullptr && std::ranges::count(nodes, node) == 1;
           });
  };
  return is_set(range.voters) && is_set(range.next) && frsm::is_among(range.leader, range.voters) &&
         range.term > frsm::Term() && range.term <= layout.epoch;
}

}  // namespace

VDISK_FIELDS(metastore::Version, it.epoch, it.timestamp);
VDISK_FIELDS(frsm::Item, it.key, it.state);
VDISK_FIELDS(frsm::Peer, it.node, it.incarnation);
VDISK_FIELDS(frsm::ReplicationLag, it.node, it.changes, it.ranges);
VDISK_FIELDS(frsm::LeaderStats, it.leader_only, it.lags);
VDISK_FIELDS(frsm::Heartbeat, it.sent, it.leases, it.stats);
VDISK_FIELDS(frsm::HeartbeatReply, it.sent, it.leases);
VDISK_FIELDS(frsm::Promise, it.round, it.accepted, it.state);
VDISK_FIELDS(frsm::Accepted, it.round);
VDISK_FIELDS(frsm::Compare, it.round, it.span, it.digest, it.wants_page);
VDISK_FIELDS(frsm::ListKeys, it.round, it.span, it.most);
VDISK_FIELDS(frsm::Seal, it.round);
VDISK_FIELDS(frsm::PageReply, it.round, it.same, it.sealed, it.page);
VDISK_FIELDS(frsm::List, it.span, it.most);
VDISK_FIELDS(frsm::Frame, it.from, it.to, it.sequence, it.sent, it.layout, it.messages);
VDISK_FIELDS(frsm::Presence, it.incarnation, it.is_short_lived, it.reachable, it.holds_data);
VDISK_FIELDS(frsm::RangeState, it.promised, it.leader, it.sealed);
VDISK_FIELDS(frsm::RangeLayout, it.term, it.leader, it.voters, it.next);

VDISK_FIELDS_IF(frsm::Round, it.term <= frsm::kLastTerm && it.term > frsm::Term(), it.range,
                it.term, it.number);
VDISK_FIELDS_IF(frsm::KeyState, it.value.size() <= metastore::kMaxValueSize, it.version,
                it.accepted, it.writer, it.live, it.value);
VDISK_FIELDS_IF(frsm::Span, std::max(it.from.size(), it.end.size()) <= metastore::kMaxKeySize + 1,
                it.from, it.end);
VDISK_FIELDS_IF(frsm::Prepare, is_key(it.key), it.round, it.key, it.version, it.writer);
VDISK_FIELDS_IF(frsm::Accept, is_key(it.key) && it.state && it.state->accepted == it.round.term,
                it.round, it.key, it.state);
VDISK_FIELDS_IF(frsm::Purge, is_key(it.key), it.round, it.key);
VDISK_FIELDS_IF(frsm::Copy,
                std::ranges::all_of(it.page.items,
                                    [](const frsm::Item& item) { return !!item.state; }),
                it.round, it.page);
VDISK_FIELDS_IF(frsm::Read, is_key(it.key), it.key);
VDISK_FIELDS_IF(metastore::Mutation, check_limits(it).has_value(), it.key, it.expected, it.value,
                it.never_written);
VDISK_FIELDS_IF(frsm::Request, it.operation != nullptr, it.round, it.attempt, it.tag, it.expires,
                it.in_doubt, it.operation);
VDISK_FIELDS_IF(frsm::Reply, it.code <= frsm::ReplyCode::kNotRun, it.number, it.attempt, it.code,
                it.version, it.state, it.page);
VDISK_FIELDS_IF(frsm::Member, it.id&& it.state <= frsm::MemberState::kLost, it.id, it.name, it.zone,
                it.address, it.incarnation, it.state);

template <>
struct Fields<frsm::Page> {
  static void of(auto& it, auto& io) {
    io(it.span, it.items);
    std::string_view last;
    for (const frsm::Item& item : it.items) {
      io.require(is_key(item.key) && item.key > last && it.span.contains(item.key));
      last = item.key;
    }
  }
};

template <>
struct Fields<frsm::Layout> {
  static void of(auto& it, auto& io) {
    io(it.cluster, it.epoch, it.members, it.ranges);
    const bool is_small = it.members.size() <= frsm::kMaxMembers && it.ranges.size() <= 256;
    io.require(is_small && it.epoch <= frsm::kLastTerm && !it.ranges.empty() &&
               std::ranges::all_of(it.ranges,
                                   [&](const auto& range) { return is_valid_range(range, it); }));
  }
};

}  // namespace vdisk::inline base

namespace vdisk::metastore::frsm {
namespace {

// Encodes the version, the fields, and a checksum of both. `about` is the size to reserve.
template <typename... All>
std::string wrap(uint64_t version, size_t about, const All&... all) {
  std::string bytes;
  bytes.reserve(about);
  FieldWriter{bytes}(version, all...);
  const uint64_t sum = checksum(bytes);
  bytes.resize(bytes.size() + sizeof sum);
  store(&bytes[bytes.size() - sizeof sum], sum);
  return bytes;
}

template <typename... All>
Status unwrap(uint64_t known, std::string_view what, std::string_view bytes, All&... all) {
  if (bytes.size() > sizeof(uint64_t) && bytes.size() <= kMaxFrameBytes) {
    const std::string_view body = bytes.substr(0, bytes.size() - sizeof(uint64_t));
    FieldReader reader(body);
    uint64_t version = 0;
    reader(version);
    if (checksum(body) == load<uint64_t>(&bytes[body.size()])) {
      if (version != known) {
        return fail(Code::kUnsupported, "{} is of protocol version {}, and this node speaks {}",
                    what, version, known);
      }
      reader(all...);
      if (reader.ok() && reader.at_end()) return {};
    }
  }
  return fail(Code::kCorrupt, "{} is malformed", what);
}

template <typename T>
Result<T> decode(std::string_view what, std::string_view bytes) {
  T value;
  VDISK_TRY(unwrap(kStoredFormat, what, bytes, value));
  return value;
}

}  // namespace

std::string encode_frame(StoreId cluster, const Frame& frame) {
  size_t about = 0;
  for (const Message& message : frame.messages) about += estimated_size(message);
  return wrap(kProtocolVersion, about, cluster, frame);
}

Result<Frame> decode_frame(StoreId cluster, std::string_view bytes) {
  StoreId theirs;
  Frame frame;
  VDISK_TRY(unwrap(kProtocolVersion, "a message", bytes, theirs, frame));
  if (theirs == cluster) return frame;
  return fail(Code::kDenied, "a message is for cluster {}, and this node is of {}",
              format_id(theirs.value), format_id(cluster.value));
}

std::string encode_layout(const Layout& layout) { return wrap(layout.version, 0, layout); }
Result<Layout> decode_layout(std::string_view bytes) {
  Layout layout;
  while (true) {
    Status decoded = unwrap(layout.version, "the cluster's layout", bytes, layout);
    if (decoded) return layout;
    if (!decoded.is(Code::kUnsupported) || ++layout.version > kNewestLayout)
      return Failure(std::move(decoded.error()));
  }
}

std::string encode_presence(const Presence& presence) { return wrap(kStoredFormat, 0, presence); }
Result<Presence> decode_presence(std::string_view bytes) {
  return decode<Presence>("a node's entry in etcd", bytes);
}

std::string encode_range_state(const RangeState& state) { return wrap(kStoredFormat, 0, state); }
Result<RangeState> decode_range_state(std::string_view bytes) {
  return decode<RangeState>("the promise of a metadata range", bytes);
}

}  // namespace vdisk::metastore::frsm
