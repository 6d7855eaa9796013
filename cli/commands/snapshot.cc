// 'vdisk snapshot' takes snapshots of one or more disks at the same instant.
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

class SnapshotCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Take snapshots, all at one instant", kNamesHelp);
    syntax.operand("DISK@SNAP", refs_, "Up to 256; all are taken or none");
  }

  Status run(const Config& config) const override {
    for (const std::string& ref : refs_) VDISK_TRY(vdiskmap::Ref::parse_snapshot(ref));
    return with_store(config, [&](auto& store) { return store.snapshot(refs_, ""); });
  }

 private:
  std::vector<std::string> refs_;
};

}  // namespace

std::unique_ptr<Command> snapshot_command() { return std::make_unique<SnapshotCommand>(); }

}  // namespace vdisk::cli
