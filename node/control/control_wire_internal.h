// Converts errors and the larger structs to and from the messages of control.proto. The short
// conversions stand beside their rows, in calls.cc.
#pragma once

#include <grpcpp/support/status.h>

#include "node/control/control.h"
#include "node/control/control.pb.h"

namespace vdisk::node {

namespace wire = control::v1;

// The status has the nearest gRPC code, and the exact Code as its one byte of details.
grpc::Status to_wire(const Error& error);
template <typename T>
grpc::Status to_wire(const Result<T>& result) {
  return result ? grpc::Status::OK : to_wire(result.error());
}
// Gives kUnavailable if the holder went away without answering, and kUnsupported if the holder is
// too old to know the call.
Status from_wire(const grpc::Status& status);

wire::StoreStatus to_wire(const StoreStatus& status);
StoreStatus from_wire(const wire::StoreStatus& status);

wire::ActivityReport to_wire(std::span<const blockdev::Activity> disks);
std::vector<blockdev::Activity> from_wire(const wire::ActivityReport& report);

// These convert a request's settings, and leave the disk's name alone.
void set_change(wire::SetRequest& request, const vdiskmap::SettingsChange& change);
vdiskmap::SettingsChange from_wire(const wire::SetRequest& request);

wire::ImageId to_wire(const blockdev::ImageId& id);
blockdev::ImageId from_wire(const wire::ImageId& id);

// Batches stay far below gRPC's limit on a message, however many snapshots there are.
std::vector<wire::InfoBatch> to_wire(std::span<const blockdev::Info> infos);
void add_from_wire(const wire::InfoBatch& batch, std::vector<blockdev::Info>& infos);
// For a reply that describes one disk or snapshot. Fails with kIo if it describes more or fewer.
Result<blockdev::Info> only_info(std::vector<blockdev::Info> infos);

wire::PassNews to_wire(const blockdev::PassReport& report);
wire::PassNews to_wire(const blockdev::ScrubReport& report);
wire::PassNews to_wire(const blockdev::Usage& report);
blockdev::PassReport from_wire(const wire::PassNews::Pass& report);
blockdev::ScrubReport from_wire(const wire::PassNews::Scrub& report);
blockdev::Usage from_wire(const wire::PassNews::Usage& report);

// Reuses the part's buffer.
void set_chunk(wire::ImagePart& part, const Chunk& chunk);

}  // namespace vdisk::node
