// 'vdisk rollback' replaces a disk's content with that of one of its snapshots.
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

class RollbackCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Return a disk to a snapshot, keeping all snapshots");
    syntax.operand("DISK@SNAP", ref_, "The snapshot; the disk must not be attached");
  }

  Status run(const Config& config) const override {
    VDISK_TRY(vdiskmap::Ref::parse_snapshot(ref_));
    return with_store(config, [&](auto& store) { return store.rollback(ref_); });
  }

 private:
  std::string ref_;
};

}  // namespace

std::unique_ptr<Command> rollback_command() { return std::make_unique<RollbackCommand>(); }

}  // namespace vdisk::cli
