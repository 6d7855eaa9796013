// The commands of a store, the same whether this process holds it or another does.
#pragma once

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

// Thread-safe. See blockdev::Disks and blockdev::SpaceManager for what each call does.
class Control {
 public:
  virtual ~Control() = default;

  virtual Result<StoreStatus> status() = 0;
  virtual Result<std::vector<blockdev::Activity>> activity() = 0;
  virtual Status add_drive(const std::string& folder) = 0;
  virtual Status remove_drive(const std::string& folder) = 0;
  virtual Result<NodeId> set_standing(const std::string& node, metastore::frsm::Standing standing,
                                      bool force) = 0;
  virtual Status restore_layout(bool force) = 0;

  virtual Result<std::vector<blockdev::Info>> list() = 0;
  virtual Result<blockdev::Info> info(const std::string& ref) = 0;
  virtual Result<blockdev::Info> stat(const blockdev::Target& target) = 0;
  virtual Status create(const std::string& name, uint64_t size) = 0;
  virtual Status resize(const std::string& name, uint64_t size, bool allow_shrink) = 0;
  virtual Status rename(const std::string& name, const std::string& new_name) = 0;
  virtual Status snapshot(std::span<const std::string> refs, const std::string& series) = 0;
  virtual Status clone(const std::string& ref, const std::string& name) = 0;
  virtual Status salvage(const std::string& source, const std::string& name) = 0;
  virtual Status rollback(const std::string& ref) = 0;
  virtual Status remove(const std::string& ref, bool with_snapshots) = 0;
  virtual Status set(const std::string& name, const vdiskmap::SettingsChange& change) = 0;

  virtual Result<blockdev::PassReport> gc(const blockdev::Pace& pace) = 0;
  virtual Result<blockdev::PassReport> dedup(const blockdev::Pace& pace) = 0;
  virtual Result<blockdev::ScrubReport> scrub(const blockdev::Pace& pace) = 0;
  virtual Result<blockdev::Usage> usage(const std::string& about, const blockdev::Pace& pace) = 0;

  // Its calls are kUnavailable once the process that holds the store has gone.
  virtual Result<std::unique_ptr<blockdev::Device>> attach(const blockdev::ImageId& id) = 0;
  // The disk appears only if the whole source was read.
  virtual Status import_image(const std::string& name, ImageSource& source) = 0;
  // A disk in use is exported as it was at one instant.
  virtual Status export_image(const std::string& ref, ImageSink& sink) = 0;

  // See node/backup/transfer.h.
  virtual Status diff(const std::string& since, const std::string& ref,
                      const blockdev::VisitChange& visit) = 0;
  virtual Status send(const std::string& since, const std::string& ref, const ByteSink& sink) = 0;
  virtual Status receive(const std::string& name, blockdev::ReceiveMode receipt,
                         const ByteSource& source) = 0;
  virtual Status mark_copied(const std::string& ref) = 0;
};

}  // namespace vdisk::node
