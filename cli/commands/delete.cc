// 'vdisk delete' deletes a disk or a snapshot.
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

class DeleteCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Delete a disk or snapshot; clones are unharmed");
    syntax.operand("DISK[@SNAP]", ref_, "What to delete; it must not be attached");
    syntax.flag("--with-snapshots", with_snapshots_, "Delete the disk's snapshots too");
  }

  Status run(const Config& config) const override {
    VDISK_TRY(vdiskmap::Ref::parse(ref_));
    return with_store(config, [&](auto& store) { return store.remove(ref_, with_snapshots_); });
  }

 private:
  std::string ref_;
  bool with_snapshots_ = false;
};

}  // namespace

std::unique_ptr<Command> delete_command() { return std::make_unique<DeleteCommand>(); }

}  // namespace vdisk::cli
