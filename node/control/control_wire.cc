#include "base/text.h"
#include "node/control/control_wire_internal.h"

namespace vdisk::node {
namespace {

// These enums are converted by a cast, so their numbers must match those in control.proto.
static_assert(static_cast<int>(metastore::frsm::MemberState::kLost) == wire::LOST);
static_assert(static_cast<int>(vdiskmap::Format::kVersion2) == wire::VERSION_2);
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

// A scalar setting travels as it is. Every other type of value needs a pair of overloads here.
template <typename Message, typename Field, typename T>
void put_setting(Message& message, const Field& field, const T& value) {
  field.set(message, value);
}

template <typename Message, typename Field, typename T>
void get_setting(const Message& message, const Field& field, T& value) {
  value = field.get(message);
}

template <typename Message, typename Field>
void put_setting(Message& message, const Field& field, const vdiskmap::SnapshotRules& schedule) {
  wire::SnapshotRules& rules = field.edit(message);
  for (const auto& [every, keep] : schedule) {
    auto& added = *rules.add_rules();
    added.set_every(every.count());
    added.set_keep(keep);
  }
}

template <typename Message, typename Field>
void get_setting(const Message& message, const Field& field, vdiskmap::SnapshotRules& schedule) {
  for (const auto& rule : field.get(message).rules())
    schedule.push_back({std::chrono::seconds(rule.every()), rule.keep()});
}

vdiskmap::DiskSettings settings_in(const wire::InfoBatch::Info& entry) {
  vdiskmap::DiskSettings settings;
  vdiskmap::for_each_setting([&](const auto& setting, auto /*stored*/, auto field) {
    get_setting(entry, field, setting.field(settings));
  });
  return settings;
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
  vdiskmap::for_each_setting([&](const auto& setting, auto /*stored*/, auto field) {
    put_setting(entry, field, setting.value_in(info.settings));
  });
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

void set_change(wire::SetRequest& request, const vdiskmap::SettingsChange& change) {
  vdiskmap::for_each_setting([&](const auto& setting, auto /*stored*/, auto field) {
    if (const auto& value = change.*setting.change) put_setting(request, field, *value);
  });
}

vdiskmap::SettingsChange from_wire(const wire::SetRequest& request) {
  vdiskmap::SettingsChange change;
  vdiskmap::for_each_setting([&](const auto& setting, auto /*stored*/, auto field) {
    if (field.has(request)) get_setting(request, field, (change.*setting.change).emplace());
  });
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
                    settings_in(entry),
                    {{entry.snapshot_id()}, entry.series(), entry.copied()}});
  }
}

Result<blockdev::Info> only_info(std::vector<blockdev::Info> infos) {
  if (infos.size() != 1) return fail(Code::kIo, "the server's answer makes no sense");
  return std::move(infos.front());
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
