#include "metastore/cluster/registry.h"

#include "base/checksum.h"
#include "base/ids.h"
#include "base/text.h"
#include "metastore/frsm/wire.h"

namespace vdisk::metastore {
namespace {

constexpr const char* kLayout = "layout";
constexpr std::string_view kNodes = "nodes/";
constexpr std::string_view kVersions = "versions/";

VersionRecord decode_version_record(std::string_view bytes) {
  const std::string_view body = bytes.substr(0, bytes.size() - std::min<size_t>(bytes.size(), 16));
  if (bytes.substr(body.size()) != format_id(checksum(body))) return {};
  return decode_fields<VersionRecord>(body).value_or(VersionRecord());
}

}  // namespace

Registry::Registry(const ClusterAccess& access, std::chrono::milliseconds timeout)
    : name_(access.name),
      prefix_(fmt::format("/vdisk/{}/", access.name)),
      endpoints_(access.etcd.endpoints.size()),
      etcd_(Etcd::connect(access.etcd, timeout)) {}

Failure Registry::no_layout(const Reading& read) const {
  if (read.is_layout_damaged) {
    return fail(Code::kRefused,
                "the cluster's layout in etcd is malformed; run 'vdisk cluster restore' on a node");
  }
  if (read.revision != 0) {
    return fail(Code::kRefused,
                "etcd has gone back in time; run 'vdisk cluster restore' on a node");
  }
  return fail(Code::kNotFound,
              "etcd has no cluster {}; if it has lost one, run 'vdisk cluster restore' on a node; "
              "for a new one, use 'vdisk cluster init'",
              quote(name_));
}

Status Registry::invalidate_layout(const Reading& read) {
  VDISK_TRY(etcd_->swap(prefix_ + kLayout, read.revision, ""));
  return {};
}

Result<Registry::Reading> Registry::read() {
  const std::string end = frsm::Span::of(prefix_, "").end;
  auto values = etcd_->get(prefix_, end);
  for (size_t left = endpoints_; left > 0 && !values; --left) values = etcd_->get(prefix_, end);
  if (!values) return Failure(values.error());

  Reading reading;
  for (const Etcd::Value& found : *values) {
    const std::string name = found.key.substr(prefix_.size());
    const NodeId node{parse_id(name.substr(name.find('/') + 1))};
    if (name == kLayout) {
      reading.revision = found.revision;
      if (found.value.empty()) continue;
      auto layout = frsm::decode_layout(found.value);
      reading.is_layout_damaged = layout.is(Code::kCorrupt);
      if (!reading.is_layout_damaged) reading.layout = VDISK_TRY(std::move(layout));
    } else if (name.starts_with(kVersions)) {
      reading.versions[node] = {decode_version_record(found.value), found.revision};
    } else if (name.starts_with(kNodes)) {
      if (const auto presence = frsm::decode_presence(found.value)) {
        reading.present.emplace(node, *presence);
      } else {
        reading.unreadable.emplace(node, presence.error().message);
      }
    }
  }
  return reading;
}

bool Registry::Reading::shows_running(NodeId node) const {
  return present.contains(node) || unreadable.contains(node) ||
         std::ranges::any_of(present, [&](const auto& other) {
           return frsm::is_among(node, other.second.reachable);
         });
}

Result<int64_t> Registry::record(NodeId node, int64_t revision, const VersionRecord& record) {
  std::string bytes = encode_fields(record);
  bytes += format_id(checksum(bytes));
  return etcd_->swap(fmt::format("{}{}{}", prefix_, kVersions, format_id(node.value)), revision,
                     bytes);
}

Status Registry::replace(const Reading& read, const frsm::Layout& layout) {
  VDISK_TRY(etcd_->swap(prefix_ + kLayout, read.revision, frsm::encode_layout(layout)));
  return {};
}

Result<frsm::Layout> Registry::edit(const std::function<Status(frsm::Layout&)>& change) {
  constexpr int kMostFailures = 3;
  for (int failures = 0;;) {
    const Reading reading = VDISK_TRY(read());
    if (!reading.layout) return no_layout(reading);
    frsm::Layout layout = *reading.layout;
    VDISK_TRY(change(layout));
    if (layout == *reading.layout) return layout;
    layout.epoch = layout.epoch + 1;
    const Status replaced = replace(reading, layout);
    if (replaced) return layout;
    if (!replaced.is(Code::kConflict) && ++failures == kMostFailures)
      return Failure(replaced.error());
  }
}

Status Registry::announce(NodeId node, const frsm::Presence& presence, Etcd::Lease lease) {
  return etcd_->put(fmt::format("{}{}{}", prefix_, kNodes, format_id(node.value)),
                    frsm::encode_presence(presence), lease);
}

}  // namespace vdisk::metastore
