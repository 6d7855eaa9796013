#include "node/control/control_wire.h"

#include "base/text.h"

namespace vdisk::node {
namespace {

// These enums cross by their numbers.
static_assert(static_cast<int>(metastore::frsm::Standing::kLost) == wire::LOST);
static_assert(static_cast<int>(Health::kFailed) == wire::StoreStatus::FAILED);
static_assert(static_cast<int>(blockdev::ReceiveMode::kPromotion) == wire::StreamPart::PROMOTION);

grpc::StatusCode nearest_grpc_code(Code code) {
  switch (code) {
    case Code::kInvalid:
      return grpc::INVALID_ARGUMENT;
    case Code::kNotFound:
      return grpc::NOT_FOUND;
    case Code::kExists:
      return grpc::ALREADY_EXISTS;
    case Code::kBusy:
    case Code::kRefused:
      return grpc::FAILED_PRECONDITION;
    case Code::kNoSpace:
      return grpc::RESOURCE_EXHAUSTED;
    case Code::kCorrupt:
      return grpc::DATA_LOSS;
    default:
      return grpc::UNKNOWN;
  }
}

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
    member.set_standing(static_cast<wire::Standing>(view.member.standing));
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
    const auto standing = static_cast<metastore::frsm::Standing>(member.standing());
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

wire::SnapshotRules rules_of(const std::vector<vdiskmap::SnapshotRule>& schedule) {
  wire::SnapshotRules message;
  for (const auto& [every, keep] : schedule) {
    auto& added = *message.add_rules();
    added.set_every(every.count());
    added.set_keep(keep);
  }
  return message;
}

std::vector<vdiskmap::SnapshotRule> schedule_of(const wire::SnapshotRules& message) {
  std::vector<vdiskmap::SnapshotRule> schedule;
  for (const auto& rule : message.rules())
    schedule.push_back({std::chrono::seconds(rule.every()), rule.keep()});
  return schedule;
}

void add_info(std::vector<wire::InfoBatch>& batches, const blockdev::Info& info, bool nested) {
  constexpr int kPerBatch = 1000;
  if (batches.empty() || batches.back().entries_size() == kPerBatch) batches.emplace_back();
  auto& entry = *batches.back().add_entries();
  entry.set_name(info.name);
  entry.set_size(info.size);
  entry.set_allocated(info.allocated);
  entry.set_created(info.created);
  entry.set_attachments(info.attachments);
  entry.set_origin(info.origin);
  entry.set_problem(info.problem);
  entry.set_nested(nested);
  entry.set_dedup(info.settings.dedup);
  entry.set_compression(info.settings.compression);
  entry.set_read_only(info.settings.read_only);
  entry.set_iops(info.settings.limits.iops);
  entry.set_bandwidth(info.settings.limits.bandwidth);
  *entry.mutable_schedule() = rules_of(info.settings.schedule);
  entry.set_snapshot_id(info.lineage.id.value);
  entry.set_series(info.lineage.series);
  entry.set_copied(info.lineage.is_copied);
  *entry.mutable_id() = to_wire(info.id);
}

}  // namespace

grpc::Status to_wire(const Error& error) {
  return {nearest_grpc_code(error.code), error.message,
          std::string(1, static_cast<char>(error.code))};
}

Status from_wire(const grpc::Status& status) {
  if (status.ok()) return {};
  if (status.error_details().size() == 1) {
    return fail(static_cast<Code>(status.error_details()[0]), "{}", status.error_message());
  }
  if (status.error_code() == grpc::UNIMPLEMENTED) {
    return fail(Code::kUnsupported, "the running server is an older vdisk; restart it");
  }
  return fail(Code::kUnavailable,
              "the process that held the store did not answer ({}); see whether the command took "
              "effect, then try again",
              one_line(status.error_message()));
}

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

wire::SetRequest to_wire(const vdiskmap::SettingsChange& change) {
  wire::SetRequest request;
  if (change.dedup) request.set_dedup(*change.dedup);
  if (change.compression) request.set_compression(*change.compression);
  if (change.read_only) request.set_read_only(*change.read_only);
  if (change.iops) request.set_iops(*change.iops);
  if (change.bandwidth) request.set_bandwidth(*change.bandwidth);
  if (change.schedule) *request.mutable_schedule() = rules_of(*change.schedule);
  return request;
}

vdiskmap::SettingsChange from_wire(const wire::SetRequest& request) {
  vdiskmap::SettingsChange change;
  if (request.has_dedup()) change.dedup = request.dedup();
  if (request.has_compression()) change.compression = request.compression();
  if (request.has_read_only()) change.read_only = request.read_only();
  if (request.has_iops()) change.iops = request.iops();
  if (request.has_bandwidth()) change.bandwidth = request.bandwidth();
  if (request.has_schedule()) change.schedule = schedule_of(request.schedule());
  return change;
}

wire::ImageId to_wire(const blockdev::ImageId& id) {
  wire::ImageId message;
  message.set_disk(id.disk.value);
  message.set_snapshot(id.snapshot);
  message.set_generation(id.generation.value);
  return message;
}

blockdev::ImageId from_wire(const wire::ImageId& id) {
  return {{id.disk()}, id.snapshot(), {id.generation()}};
}

std::vector<wire::InfoBatch> to_wire(std::span<const blockdev::Info> infos) {
  std::vector<wire::InfoBatch> batches;
  for (const blockdev::Info& info : infos) {
    add_info(batches, info, false);
    for (const blockdev::Info& snapshot : info.snapshots) add_info(batches, snapshot, true);
  }
  return batches;
}

void add_from_wire(const wire::InfoBatch& batch, std::vector<blockdev::Info>& infos) {
  for (const auto& entry : batch.entries()) {
    auto& list = entry.nested() && !infos.empty() ? infos.back().snapshots : infos;
    list.push_back({from_wire(entry.id()),
                    entry.name(),
                    entry.size(),
                    entry.allocated(),
                    entry.created(),
                    entry.attachments(),
                    entry.origin(),
                    entry.problem(),
                    {},
                    {entry.dedup(),
                     entry.compression(),
                     entry.read_only(),
                     {entry.iops(), entry.bandwidth()},
                     schedule_of(entry.schedule())},
                    {{entry.snapshot_id()}, entry.series(), entry.copied()}});
  }
}

wire::PassNews to_wire(const blockdev::PassReport& report) {
  wire::PassNews news;
  auto& out = *news.mutable_pass();
  out.set_freed(report.freed);
  out.set_moved(report.moved);
  out.set_deduped(report.deduped);
  out.set_defragmented(report.defragmented);
  for (const Error& line : report.skipped) out.add_skipped(line.message);
  return news;
}

blockdev::PassReport from_wire(const wire::PassNews::Pass& report) {
  blockdev::PassReport found{report.freed(), report.moved(), report.deduped(),
                             report.defragmented()};
  for (const std::string& line : report.skipped()) found.skipped.push_back({Code::kIo, line});
  return found;
}

wire::PassNews to_wire(const blockdev::Usage& report) {
  wire::PassNews news;
  auto& out = *news.mutable_usage();
  out.set_provisioned(report.provisioned);
  out.set_saved_thin(report.saved_thin);
  out.set_written(report.written);
  out.set_saved_sharing(report.saved_sharing);
  out.set_saved_dedup(report.saved_dedup);
  out.set_saved_compression(report.saved_compression);
  out.set_live(report.live);
  out.set_reclaimable(report.reclaimable);
  out.set_overhead(report.overhead);
  out.set_metadata(report.metadata);
  out.set_reserve(report.reserve);
  out.set_physical(report.physical);
  out.set_freed_by_delete(report.freed_by_delete);
  return news;
}

blockdev::Usage from_wire(const wire::PassNews::Usage& report) {
  return {report.provisioned(),    report.saved_thin(),  report.written(),
          report.saved_sharing(),  report.saved_dedup(), report.saved_compression(),
          report.live(),           report.reclaimable(), report.overhead(),
          report.metadata(),       report.reserve(),     report.physical(),
          report.freed_by_delete()};
}

wire::PassNews to_wire(const blockdev::ScrubReport& report) {
  wire::PassNews news;
  auto& out = *news.mutable_scrub();
  out.set_checked(report.checked);
  out.set_repaired(report.repaired);
  out.set_damaged_ranges(report.damaged_ranges);
  for (const blockdev::Damage& damage : report.damage) {
    auto& added = *out.add_damage();
    added.set_name(damage.name);
    added.set_offset(damage.offset);
    added.set_length(damage.length);
    added.set_cause(damage.cause);
  }
  for (const std::string& warning : report.warnings) out.add_warnings(warning);
  return news;
}

blockdev::ScrubReport from_wire(const wire::PassNews::Scrub& report) {
  blockdev::ScrubReport found{report.checked(),
                              report.damaged_ranges(),
                              {},
                              {report.warnings().begin(), report.warnings().end()},
                              report.repaired()};
  for (const auto& damage : report.damage()) {
    found.damage.push_back({damage.name(), damage.offset(), damage.length(), damage.cause()});
  }
  return found;
}

void set_chunk(wire::ImagePart& part, const Chunk& chunk) {
  part.mutable_chunk()->set_offset(chunk.offset);
  part.mutable_chunk()->mutable_data()->assign(chunk.bytes);
}

}  // namespace vdisk::node
