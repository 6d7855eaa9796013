#include "node/web/metrics.h"

#include <absl/strings/str_join.h>
#include <prometheus/exposer.h>
#include <prometheus/metric_family.h>

#include <algorithm>
#include <limits>

#include "base/net/tcp.h"
#include "base/text.h"
#include "node/backup/series.h"

namespace vdisk::node {
namespace {

using blockdev::kOperationNames;
using prometheus::MetricFamily;
using prometheus::MetricType;
using Labels = std::vector<prometheus::ClientMetric::Label>;

constexpr double kMicro = 1e-6;

// Collects the samples of one scrape, grouped by metric. Each name gets the prefix "vdisk_".
class Scrape {
 public:
  void gauge(const char* name, const char* help, auto value, Labels labels = {}) {
    add(name, help, MetricType::Gauge, std::move(labels)).gauge.value = static_cast<double>(value);
  }
  void counter(const char* name, const char* help, auto value, Labels labels = {}) {
    add(name, help, MetricType::Counter, std::move(labels)).counter.value =
        static_cast<double>(value);
  }
  void histogram(const char* name, const char* help, const Histogram& from, Labels labels) {
    auto& to = add(name, help, MetricType::Histogram, std::move(labels)).histogram;
    to.sample_sum = static_cast<double>(from.sum().count()) * kMicro;
    for (size_t i = 0; i <= Histogram::kBounds.size(); ++i) {
      to.bucket.push_back({to.sample_count += from.count(i),
                           i < Histogram::kBounds.size()
                               ? static_cast<double>(Histogram::kBounds.at(i)) / 1e6
                               : std::numeric_limits<double>::infinity()});
    }
  }

  std::vector<MetricFamily> take() {
    std::vector<MetricFamily> all;
    all.reserve(families_.size());
    for (auto& [name, family] : families_) all.push_back(std::move(family));
    return all;
  }

 private:
  prometheus::ClientMetric& add(const char* name, const char* help, MetricType type,
                                Labels labels) {
    MetricFamily& family = families_[name];
    if (family.name.empty()) family = {std::string("vdisk_") + name, help, type, {}};
    prometheus::ClientMetric& added = family.metric.emplace_back();
    added.label = std::move(labels);
    return added;
  }

  std::map<std::string_view, MetricFamily> families_;
};

// A label must be UTF-8, and a path need not be. So '%' and every byte that is not printable ASCII
// are percent-encoded.
std::string label_of_path(std::string_view path) {
  std::string label;
  for (const char c : path) {
    const auto byte = static_cast<unsigned char>(c);
    label +=
        byte < ' ' || byte > '~' || c == '%' ? fmt::format("%{:02X}", byte) : std::string(1, c);
  }
  return label;
}

void add_store(Scrape& scrape, const StoreStatus& status) {
  scrape.gauge("build_info", "The release.", 1, {{"version", VDISK_VERSION}});
  scrape.gauge("health", "0 for ok, 1 for degraded, 2 for failed.", status.health);
  for (const char* cause : kCauseNames) {
    scrape.gauge("problems", "How many of the problems in 'vdisk status' have that cause.",
                 std::ranges::count(status.causes, cause_named(cause)), {{"cause", cause}});
  }
  scrape.gauge("attachments", "Open connections to disks and snapshots.", status.attachments);
  for (const DriveStatus& drive : status.drives) {
    const Labels labels{{"drive", label_of_path(drive.folder)}};
    scrape.gauge("drive_up", "Whether the drive works.", drive.problem.empty(), labels);
    if (!drive.problem.empty()) continue;
    scrape.gauge("drive_free_bytes", "Free on the drive's file system.", drive.free, labels);
    scrape.gauge("drive_size_bytes", "Of the drive's file system.", drive.capacity, labels);
  }
}

void add_cluster(Scrape& scrape, const metastore::ClusterView& cluster) {
  scrape.gauge("metastore_unavailable_ranges", "Ranges of keys without a quorum.",
               cluster.unavailable);
  for (const metastore::MemberView& view : cluster.members)
    scrape.gauge("node_up", "Whether this node hears that one.", view.is_up,
                 {{"node", view.member.name}});
  for (const auto& [name, count] : cluster.counters) {
    if (name.ends_with("_rounds")) {
      scrape.counter("metastore_rounds_total", "Paxos rounds that this node has led.", count,
                     {{"kind", name.substr(0, name.rfind('_'))}});
    } else if (name.ends_with("_reads") || name.ends_with("_changes") || name == "conflicts") {
      scrape.counter("metastore_requests_total", "Requests that this node has answered as leader.",
                     count, {{"kind", name}});
    }
  }
}

void add_repair(Scrape& scrape, const blockdev::DataHealth& data) {
  scrape.gauge("groups", "Extent groups in the cluster.", data.groups);
  scrape.gauge("degraded_groups", "Extent groups with too few copies.", data.degraded);
  scrape.gauge("one_copy_groups", "Extent groups that are down to one copy.", data.one_copy);
  scrape.gauge("unreadable_groups", "Extent groups with no copy to read.", data.unreadable);
  scrape.gauge("repair_backlog_bytes", "Waiting to be copied.", data.repair_bytes);
}

void add_disks(Scrape& scrape, const std::vector<blockdev::Info>& disks, int64_t now) {
  for (const blockdev::Info& disk : disks) {
    const Labels labels{{"disk", disk.name}};
    scrape.gauge("disk_size_bytes", "As its guest sees it.", disk.size, labels);
    scrape.gauge("disk_allocated_bytes", "That are not holes, shared or not.", disk.allocated,
                 labels);
    scrape.gauge("disk_snapshots", "How many it has.", disk.snapshots.size(), labels);
  }
  for (const MirrorState& state : mirrors_of(disks)) {
    scrape.gauge("mirror_lag_seconds", "The age of the latest state that the copy has.",
                 state.lag(now),
                 {{"disk", state.disk},
                  {"mirror", state.mirror},
                  {"role", state.is_copy ? "copy" : "source"}});
  }
}

void add_activity(Scrape& scrape, const blockdev::Activity& activity) {
  for (size_t i = 0; i < kOperationNames.size(); ++i) {
    const blockdev::Tally& tally = activity.operations.at(i);
    const Labels labels{{"disk", activity.disk}, {"op", kOperationNames.at(i)}};
    scrape.counter("disk_requests_total", "From this node's clients.", tally.requests, labels);
    scrape.counter("disk_bytes_total", "Of the requests that succeeded.", tally.bytes, labels);
    scrape.counter("disk_errors_total", "Requests that failed.", tally.errors, labels);
    scrape.counter("disk_request_seconds_total", "Spent in serving them.",
                   static_cast<double>(tally.microseconds) * kMicro, labels);
    scrape.counter("disk_limited_seconds_total", "Spent in waiting for the disk's limits.",
                   static_cast<double>(tally.microseconds_limited) * kMicro, labels);
  }
}

struct Listing {
  std::vector<blockdev::Info> disks;
  std::vector<blockdev::Activity> activity;
};

Result<Listing> list_disks(Node& node) {
  if (!node.has_metadata_quorum()) return fail(Code::kUnavailable, "the metadata has no quorum");
  Listing listing;
  listing.disks = VDISK_TRY(node.disks().reports.list());
  listing.activity = VDISK_TRY(node.disks().traffic.activity());
  return listing;
}

class Metrics final : public prometheus::Collectable {
 public:
  explicit Metrics(Holder& holder)
      : holder_(holder), listing_([&node = holder.node()] { return list_disks(node); }) {
    listing_.start_thread();
  }

  // A scrape has either all disks or none, and vdisk_disks_listed says which. Listing the disks can
  // hang on a dead drive or a missing quorum, so it runs on another thread, with a time limit.
  std::vector<MetricFamily> Collect() const override {
    Scrape scrape;
    blockdev::Disks& disks = holder_.node().disks();
    for (size_t i = 0; i < kOperationNames.size(); ++i) {
      scrape.histogram("request_duration_seconds",
                       "Of clients' requests, less the wait for limits.",
                       disks.traffic.latencies(static_cast<blockdev::Operation>(i)),
                       {{"op", kOperationNames.at(i)}});
    }
    const auto ticket = listing_.request();
    const StoreStatus status = holder_.health().status();
    add_store(scrape, status);
    if (status.cluster) add_cluster(scrape, *status.cluster);
    if (status.data) add_repair(scrape, *status.data);

    const auto answer = listing_.await(ticket, HealthMonitor::kPatience);
    const bool is_listed = answer && **answer;
    scrape.gauge("disks_listed", "1 if this scrape has every disk, and 0 if it has none.",
                 is_listed);
    if (!is_listed) return scrape.take();
    const Listing& listing = ***answer;
    add_disks(scrape, listing.disks, holder_.node().clock().unix_seconds());
    for (const blockdev::Activity& activity : listing.activity) add_activity(scrape, activity);
    return scrape.take();
  }

 private:
  Holder& holder_;
  mutable TimedCall<Result<Listing>> listing_;
};

struct Served {
  std::shared_ptr<Metrics> metrics;
  std::unique_ptr<prometheus::Exposer> exposer;
};

}  // namespace

Result<std::shared_ptr<void>> serve_metrics(Holder& holder, const std::string& address) {
  // Try each address here first, since prometheus-cpp does not say why it cannot listen.
  std::vector<std::string> usable;
  Status refused;
  auto addresses = VDISK_TRY(resolve(address));
  for (Address& one : addresses) {
    const auto socket = listen_tcp(one);
    if (socket) usable.push_back(one.text());
    if (!socket) refused = Failure(socket.error());
  }
  if (usable.empty()) return fail_in("cannot serve metrics", refused.error());
  try {
    auto served = std::make_shared<Served>(
        Served{std::make_shared<Metrics>(holder),
               std::make_unique<prometheus::Exposer>(absl::StrJoin(usable, ","))});
    served->exposer->RegisterCollectable(served->metrics);
    return served;
  } catch (const std::exception& error) {
    return fail(Code::kIo, "cannot serve metrics at {}: {}", quote(address), error.what());
  }
}

}  // namespace vdisk::node
