// The commands of a store. They behave the same whether this process holds the store (see
// local_control.h) or another process does, and is reached over gRPC (see control_client.h).
#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "base/stream_io.h"
#include "blockdev/catalog/delta.h"
#include "blockdev/catalog/info.h"
#include "blockdev/io/activity.h"
#include "blockdev/io/device.h"
#include "blockdev/io/pace.h"
#include "blockdev/space/reports.h"
#include "node/control/image_stream.h"
#include "node/store/status.h"

namespace vdisk::node {

// Each member is called like a method: `control.create("vm1", size)`. The members are filled in
// from the table in calls.cc, whose rows show what each call does, and are never assigned again.
// A `ref` is DISK or DISK@SNAP. Thread-safe.
class Control {
 public:
  template <typename Signature>
  using Call = std::function<Signature>;

  Control(const Control&) = delete;
  virtual ~Control() = default;

  Call<Result<StoreStatus>()> status;
  Call<Result<std::vector<blockdev::Activity>>()> activity;
  Call<Status(const std::string& folder)> add_drive;
  Call<Status(const std::string& folder)> remove_drive;
  Call<Result<NodeId>(const std::string& node, metastore::frsm::MemberState standing, bool force)>
      set_standing;
  Call<Status(bool force)> restore_layout;

  Call<Result<std::vector<blockdev::Info>>()> list;
  Call<Result<blockdev::Info>(const std::string& ref)> info;
  Call<Result<blockdev::Info>(const blockdev::Target& target)> stat;
  Call<Status(const std::string& name, uint64_t size)> create;
  Call<Status(const std::string& name, uint64_t size, bool allow_shrink)> resize;
  Call<Status(const std::string& name, const std::string& new_name)> rename;
  Call<Status(std::span<const std::string> refs, const std::string& series)> snapshot;
  Call<Status(const std::string& ref, const std::string& name)> clone;
  Call<Status(const std::string& source, const std::string& name)> salvage;
  Call<Status(const std::string& ref)> rollback;
  Call<Status(const std::string& ref, bool with_snapshots)> remove;
  Call<Status(const std::string& name, const vdiskmap::SettingsChange& change)> set;

  // These run a pass over the store, and tell `pace` of its progress. If `pace` fails, the pass
  // ends early.
  Call<Result<blockdev::PassReport>(const blockdev::Pace& pace)> gc;
  Call<Result<blockdev::PassReport>(const blockdev::Pace& pace)> dedup;
  Call<Result<blockdev::ScrubReport>(const blockdev::Pace& pace)> scrub;
  Call<Result<blockdev::Usage>(const std::string& about, const blockdev::Pace& pace)> usage;
  // Returns the format that the store had. See Node::upgrade.
  Call<Result<vdiskmap::Format>(const blockdev::Pace& pace)> upgrade;

  // Opens a disk or snapshot. The device's calls fail with kUnavailable once the process that holds
  // the store has gone. This call alone has no row in the table, since it does not use gRPC: see
  // data_protocol.h.
  Call<Result<std::unique_ptr<blockdev::Device>>(const blockdev::ImageId& id)> attach;
  // The disk appears only if the whole source was read.
  Call<Status(const std::string& name, ImageSource& source)> import_image;
  // A disk that is in use is exported as it was at one instant.
  Call<Status(const std::string& ref, ImageSink& sink)> export_image;

  // These copy snapshots between stores. See node/backup/transfer.h.
  Call<Status(const std::string& since, const std::string& ref, const blockdev::VisitChange& visit)>
      diff;
  Call<Status(const std::string& since, const std::string& ref, const ByteSink& sink)> send;
  Call<Status(const std::string& name, blockdev::ReceiveMode mode, const ByteSource& source)>
      receive;
  Call<Status(const std::string& ref)> mark_copied;

 protected:
  Control() = default;
};

}  // namespace vdisk::node
