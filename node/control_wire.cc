#include "node/control_wire.h"

#include "base/text.h"

namespace vdisk::node {
namespace {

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
  for (const DriveStatus& drive : status.drives) {
    auto& added = *message.add_drives();
    added.set_folder(drive.folder);
    added.set_free(drive.free);
    added.set_problem(drive.problem);
  }
  message.set_disks(status.disks);
  message.set_attachments(status.attachments);
  return message;
}

StoreStatus from_wire(const wire::StoreStatus& message) {
  StoreStatus status;
  status.serving = message.serving();
  status.pid = message.pid();
  status.health = static_cast<Health>(message.health());
  status.problems.assign(message.problems().begin(), message.problems().end());
  for (const auto& drive : message.drives()) {
    status.drives.push_back({drive.folder(), drive.free(), drive.problem()});
  }
  status.disks = message.disks();
  status.attachments = message.attachments();
  return status;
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
                    {}});
  }
}

void set_chunk(wire::ImagePart& part, const Chunk& chunk) {
  part.mutable_chunk()->set_offset(chunk.offset);
  part.mutable_chunk()->mutable_data()->assign(chunk.bytes);
}

}  // namespace vdisk::node
