// Converts the replies of GetStatus and GetActivity.
#include "node/control/control_wire_internal.h"

namespace vdisk::node {
namespace {

void set_cluster(wire::Cluster& to, const metastore::ClusterView& cluster) {
  to.set_name(cluster.name);
  to.set_id(cluster.id.value);
  to.set_tls(cluster.tls);
  to.set_epoch(cluster.epoch.value);
  to.set_ranges(cluster.ranges);
  to.set_unavailable(cluster.unavailable);
  to.set_leader_only(cluster.leader_only);
  to.set_moving(cluster.moving);
  to.set_away(cluster.away);
  for (const metastore::MemberView& view : cluster.members) {
    auto& member = *to.add_members();
    member.set_id(view.member.id.value);
    member.set_name(view.member.name);
    member.set_zone(view.member.zone);
    member.set_address(view.member.address);
    member.set_standing(static_cast<wire::Standing>(view.member.state));
    member.set_is_self(view.is_self);
    member.set_is_up(view.is_up);
    member.set_problem(view.problem);
    member.set_leads(view.leads);
    member.set_holds(view.holds);
    member.set_changes_behind(view.changes_behind);
    member.set_ranges_behind(view.ranges_behind);
  }
  for (const auto& [name, count] : cluster.counters) {
    auto& counter = *to.add_counters();
    counter.set_name(name);
    counter.set_count(count);
  }
}

metastore::ClusterView cluster_of(const wire::Cluster& from) {
  metastore::ClusterView cluster{from.name(),
                                 {from.id()},
                                 from.tls(),
                                 {from.epoch()},
                                 from.ranges(),
                                 from.unavailable(),
                                 from.leader_only(),
                                 from.moving(),
                                 from.away(),
                                 {},
                                 {},
                                 {}};
  for (const auto& member : from.members()) {
    const auto standing = static_cast<metastore::frsm::MemberState>(member.standing());
    cluster.members.push_back(
        {{{member.id()}, member.name(), member.zone(), member.address(), {}, standing},
         member.is_self(),
         member.is_up(),
         member.problem(),
         member.leads(),
         member.holds(),
         member.changes_behind(),
         member.ranges_behind()});
  }
  for (const auto& counter : from.counters())
    cluster.counters.emplace_back(counter.name(), counter.count());
  return cluster;
}

void set_data(wire::DataHealth& to, const blockdev::DataHealth& data) {
  to.set_wanted_copies(data.wanted_copies);
  to.set_groups(data.groups);
  to.set_degraded(data.degraded);
  to.set_one_copy(data.one_copy);
  to.set_unreadable(data.unreadable);
  to.set_repair_bytes(data.repair_bytes);
  to.set_repair_seconds(data.repair_seconds);
  for (const auto& [node, share] : data.nodes) {
    auto& added = *to.add_nodes();
    added.set_node(node.value);
    added.set_groups(share.groups);
    added.set_bytes(share.bytes);
    added.set_only_here(share.only_here);
    added.set_free(share.free);
  }
}

blockdev::DataHealth data_of(const wire::DataHealth& from) {
  blockdev::DataHealth data{
      from.wanted_copies(), from.groups(),       from.degraded(),       from.one_copy(),
      from.unreadable(),    from.repair_bytes(), from.repair_seconds(), {}};
  for (const auto& share : from.nodes())
    data.nodes[{share.node()}] = {share.groups(), share.bytes(), share.only_here(), share.free()};
  return data;
}

}  // namespace

wire::StoreStatus to_wire(const StoreStatus& status) {
  wire::StoreStatus message;
  message.set_serving(status.serving);
  message.set_pid(status.pid.value_or(0));
  message.set_health(static_cast<wire::StoreStatus::Health>(status.health));
  for (const std::string& problem : status.problems) message.add_problems(problem);
  for (const Cause cause : status.causes) message.add_causes(name_of(cause));
  for (const DriveStatus& drive : status.drives) {
    auto& added = *message.add_drives();
    added.set_folder(drive.folder);
    added.set_free(drive.free);
    added.set_problem(drive.problem);
    added.set_capacity(drive.capacity);
  }
  message.set_disks(status.disks.value_or(0));
  message.set_disks_unknown(!status.disks);
  message.set_attachments(status.attachments);
  if (status.cluster) set_cluster(*message.mutable_cluster(), *status.cluster);
  if (status.data) set_data(*message.mutable_data(), *status.data);
  if (status.format) message.set_format(static_cast<wire::Format>(*status.format));
  return message;
}

StoreStatus from_wire(const wire::StoreStatus& message) {
  StoreStatus status;
  status.serving = message.serving();
  status.pid = message.pid();
  status.health = static_cast<Health>(message.health());
  status.problems.assign(message.problems().begin(), message.problems().end());
  for (const std::string& cause : message.causes()) status.causes.push_back(cause_named(cause));
  status.causes.resize(status.problems.size(), Cause::kOther);
  for (const auto& drive : message.drives()) {
    status.drives.push_back({drive.folder(), drive.free(), drive.problem(), drive.capacity()});
  }
  // Release 0.1.0 gave a count of zero when it could not read the catalog.
  const bool lacks_quorum = message.cluster().unavailable() > 0;
  if (!message.disks_unknown() && !lacks_quorum) status.disks = message.disks();
  status.attachments = message.attachments();
  if (message.has_cluster()) status.cluster = cluster_of(message.cluster());
  if (message.has_data()) status.data = data_of(message.data());
  if (message.has_format() && wire::Format_IsValid(message.format()))
    status.format = static_cast<vdiskmap::Format>(message.format());
  return status;
}

wire::ActivityReport to_wire(std::span<const blockdev::Activity> disks) {
  wire::ActivityReport report;
  for (const blockdev::Activity& disk : disks) {
    auto& added = *report.add_disks();
    added.set_name(disk.disk);
    for (const blockdev::Tally& tally : disk.operations) {
      auto& operation = *added.add_operations();
      operation.set_requests(tally.requests);
      operation.set_bytes(tally.bytes);
      operation.set_errors(tally.errors);
      operation.set_microseconds(tally.microseconds);
      operation.set_microseconds_limited(tally.microseconds_limited);
    }
  }
  return report;
}

std::vector<blockdev::Activity> from_wire(const wire::ActivityReport& report) {
  std::vector<blockdev::Activity> disks;
  for (const auto& disk : report.disks()) {
    auto& operations = disks.emplace_back(blockdev::Activity{disk.name(), {}}).operations;
    for (int i = 0; i < std::min<int64_t>(disk.operations_size(), std::ssize(operations)); ++i) {
      const auto& tally = disk.operations(i);
      operations.at(i) = {tally.requests(), tally.bytes(), tally.errors(), tally.microseconds(),
                          tally.microseconds_limited()};
    }
  }
  return disks;
}

}  // namespace vdisk::node
