// What 'status', 'upgrade' and 'node list' print.
#include "base/ids.h"
#include "base/text.h"
#include "cli/reports/render.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

using metastore::ClusterView;
using metastore::MemberView;
using metastore::frsm::MemberState;
using vdiskmap::Format;

const char* name_of(node::Health health) {
  if (health == node::Health::kOk) return "ok";
  return health == node::Health::kDegraded ? "degraded" : "failed";
}

std::string format_of(const node::StoreStatus& status) {
  if (!status.format) return "unknown";
  const char* note = "";
  if (status.format == Format::kConverting) {
    note = " (being converted; a server or 'vdisk upgrade' finishes that)";
  } else if (status.format == Format::kVersion1) {
    note = status.cluster ? " (run 'vdisk upgrade' once all nodes run this release)"
                          : " (run 'vdisk upgrade' to move to this release's)";
  }
  return std::to_string(vdiskmap::version_of(*status.format)) + note;
}

blockdev::DataHealth::Share share_of(const node::StoreStatus& status, const MemberView& view) {
  const bool is_known = status.data && status.data->nodes.contains(view.member.id);
  return is_known ? status.data->nodes.at(view.member.id) : blockdev::DataHealth::Share();
}

const char* standing_of(const node::StoreStatus& status, const MemberView& view) {
  if (view.member.state == MemberState::kIn) return "in";
  if (view.member.is_leaving()) return "leaving";
  return view.holds > 0 || !status.data || share_of(status, view).groups > 0 ? "draining"
                                                                             : "drained";
}

std::string safety_of(const blockdev::DataHealth& data) {
  if (data.unreadable > 0)
    return fmt::format("UNAVAILABLE: {} of {} extent groups have no copy that can be read",
                       data.unreadable, data.groups);
  if (data.one_copy > 0)
    return fmt::format("AT RISK: {} of {} extent groups have one copy", data.one_copy, data.groups);
  if (data.degraded > 0)
    return fmt::format("degraded: {} of {} extent groups have two copies", data.degraded,
                       data.groups);
  if (data.wanted_copies == 1) return "one copy of everything; add nodes for more";
  return fmt::format("safe: {} copies of everything", data.wanted_copies == 2 ? "two" : "three");
}

std::string repair_of(const blockdev::DataHealth& data) {
  if (data.repair_bytes == 0)
    return data.degraded > 0 ? "waiting for a node that can take copies" : "none";
  const uint64_t seconds = data.repair_seconds;
  return fmt::format(
      "{} to copy, about {}", format_size(data.repair_bytes),
      seconds < 120 ? fmt::format("{} s", seconds) : fmt::format("{} min", seconds / 60));
}

Json to_json(const blockdev::DataHealth& data) {
  return {{"wanted_copies", data.wanted_copies},  {"groups", data.groups},
          {"degraded_groups", data.degraded},     {"one_copy_groups", data.one_copy},
          {"unreadable_groups", data.unreadable}, {"repair_bytes", data.repair_bytes},
          {"repair_seconds", data.repair_seconds}};
}

std::string lag_of(const MemberView& view) {
  if (view.ranges_behind == 0) {
    return view.changes_behind == 0 ? "none" : fmt::format("{} changes", view.changes_behind);
  }
  return fmt::format("{} changes, {} ranges to compare", view.changes_behind, view.ranges_behind);
}

Json nodes_of(const node::StoreStatus& status) {
  const ClusterView& cluster = *status.cluster;
  Json nodes = Json::array();
  for (const MemberView& view : cluster.members) {
    nodes.push_back({{"name", view.member.name},
                     {"id", format_id(view.member.id.value)},
                     {"address", view.member.address},
                     {"zone", view.member.zone.empty() ? Json() : Json(view.member.zone)},
                     {"self", view.is_self},
                     {"up", view.is_up},
                     {"standing", standing_of(status, view)},
                     {"leads", view.leads},
                     {"holds", view.holds},
                     {"groups", share_of(status, view).groups},
                     {"bytes", share_of(status, view).bytes},
                     {"free", share_of(status, view).free},
                     {"changes_behind", view.changes_behind},
                     {"ranges_behind", view.ranges_behind},
                     {"problem", view.problem.empty() ? Json() : Json(view.problem)}});
  }
  return nodes;
}

Json cluster_of(const node::StoreStatus& status) {
  const ClusterView& cluster = *status.cluster;
  Json counters;
  for (const auto& [name, count] : cluster.counters) counters[name] = count;
  return {{"name", cluster.name},
          {"id", format_id(cluster.id.value)},
          {"tls", cluster.tls},
          {"epoch", cluster.epoch.value},
          {"ranges", cluster.ranges},
          {"unavailable_ranges", cluster.unavailable},
          {"leader_only_ranges", cluster.leader_only},
          {"moving_ranges", cluster.moving},
          {"away_ranges", cluster.away},
          {"nodes", nodes_of(status)},
          {"counters", counters}};
}

Json to_json(const std::string& store, const node::StoreStatus& status) {
  Json drives = Json::array();
  for (const node::DriveStatus& drive : status.drives) {
    drives.push_back({{"path", drive.folder},
                      {"free", drive.free},
                      {"capacity", drive.capacity},
                      {"ok", drive.problem.empty()},
                      {"problem", drive.problem.empty() ? Json() : Json(drive.problem)}});
  }
  Json causes = Json::array();
  for (const node::Cause cause : status.causes) causes.push_back(node::name_of(cause));
  return {{"store", store},
          {"serving", status.serving},
          {"pid", status.pid ? Json(*status.pid) : Json()},
          {"health", name_of(status.health)},
          {"problems", status.problems},
          {"causes", causes},
          {"disks", status.disks ? Json(*status.disks) : Json()},
          {"attachments", status.attachments},
          {"format", status.format ? Json(vdiskmap::version_of(*status.format)) : Json()},
          {"converting", status.format == Format::kConverting},
          {"drives", drives},
          {"cluster", status.cluster ? cluster_of(status) : Json()},
          {"data", status.data ? to_json(*status.data) : Json()}};
}

void add_cluster(const node::StoreStatus& status, Table& rows) {
  const ClusterView& cluster = *status.cluster;
  rows.push_back(
      {"cluster:", fmt::format("{} (TLS {})", cluster.name, cluster.tls ? "on" : "off")});
  if (status.data)
    rows.insert(rows.end(),
                {{"data:", safety_of(*status.data)}, {"repair:", repair_of(*status.data)}});
  rows.push_back({"metadata:", fmt::format("{} ranges: {} unavailable, {} leader-only, {} moving",
                                           cluster.ranges, cluster.unavailable, cluster.leader_only,
                                           cluster.moving)});
  for (const MemberView& view : cluster.members) {
    rows.push_back(
        {"node:", fmt::format("{}{} is {} and {}; leads {}; lag: {}", view.member.name,
                              view.is_self ? " (this one)" : "", view.is_up ? "up" : "down",
                              standing_of(status, view), view.leads, lag_of(view))});
  }
}

}  // namespace

std::string render_status(const std::string& store, const node::StoreStatus& status, bool json) {
  if (json) return render(to_json(store, status));
  std::string serving = status.serving ? "yes" : "no";
  if (status.pid) serving += fmt::format(" (process {} holds the store)", *status.pid);
  Table rows{{"store:", store},
             {"health:", name_of(status.health)},
             {"serving:", serving},
             {"disks:", status.disks ? std::to_string(*status.disks) : "unknown"},
             {"attachments:", std::to_string(status.attachments)},
             {"format:", format_of(status)}};
  for (const node::DriveStatus& drive : status.drives) {
    const std::string state =
        drive.problem.empty() ? format_size(drive.free) + " free" : "unusable";
    rows.push_back({"drive:", fmt::format("{} ({})", drive.folder, state)});
  }
  if (status.cluster) add_cluster(status, rows);
  // One failed drive can cause a problem for each of a thousand disks, so the list is cut short.
  constexpr size_t kMostOfOneCause = 10;
  std::map<node::Cause, size_t> counts;
  for (size_t i = 0; i < status.problems.size(); ++i) {
    if (++counts[status.causes[i]] <= kMostOfOneCause)
      rows.push_back({"problem:", status.problems[i]});
  }
  for (const auto& [cause, count] : counts) {
    if (count <= kMostOfOneCause) continue;
    rows.push_back({"problem:", fmt::format("{} more with the cause '{}'; --json lists them",
                                            count - kMostOfOneCause, node::name_of(cause))});
  }
  return render(rows);
}

std::string render_upgrade(Format before, bool json) {
  constexpr uint64_t kNow = vdiskmap::kNewestVersion;
  if (json) {
    return render(Json{{"format", kNow},
                       {"previous_format", vdiskmap::version_of(before)},
                       {"converted", before != Format::kVersion2}});
  }
  if (before == Format::kVersion2) return fmt::format("The store is in format {} already.\n", kNow);
  if (before == Format::kConverting)
    return fmt::format("Finished converting the store to format {}.\n", kNow);
  return fmt::format("Upgraded the store from format {} to {}. Older releases no longer open it.\n",
                     vdiskmap::version_of(before), kNow);
}

std::string render_nodes(const node::StoreStatus& status, bool json) {
  const ClusterView& cluster = *status.cluster;
  if (json) return render(nodes_of(status));
  Table rows{
      {"NAME", "ADDRESS", "ZONE", "STATE", "STANDING", "LEADS", "HOLDS", "DATA", "FREE", "LAG"}};
  for (const MemberView& view : cluster.members) {
    rows.push_back({view.member.name, view.member.address,
                    view.member.zone.empty() ? "-" : view.member.zone, view.is_up ? "up" : "down",
                    standing_of(status, view), std::to_string(view.leads),
                    std::to_string(view.holds), format_size(share_of(status, view).bytes),
                    format_size(share_of(status, view).free), lag_of(view)});
  }
  return render(rows);
}

}  // namespace vdisk::cli
