// 'vdisk salvage' makes a store open again after its metadata was lost or rolled back.
#include "node/store/salvage.h"
#include "base/text.h"
#include "cli/framework/command.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

class SalvageCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Open a store at what is left of lost or rolled-back metadata",
                    "It deletes nothing: the metadata and the data as they were stay in folders "
                    "that it names.");
    syntax.flag("--force", force_, "On a cluster's node, when no node has a later store");
  }

  Status run(const Config& config) const override {
    const auto kept = VDISK_TRY(node::salvage_store(config.store, force_));
    if (kept.empty()) return print("The store opens as it is, so there is nothing to salvage.\n");
    std::string text =
        "The store now opens at what is left of its metadata. Later disks, snapshots and\n"
        "writes are missing, even flushed ones, so check each guest's data; 'vdisk scrub'\n"
        "says only what can be read. These folders keep the store as it was, and hold its\n"
        "space until you remove them:\n";
    for (const std::string& folder : kept) text += fmt::format("  {}\n", one_line(folder));
    return print(text);
  }

 private:
  bool force_ = false;
};

}  // namespace

std::unique_ptr<Command> salvage_command() { return std::make_unique<SalvageCommand>(); }

}  // namespace vdisk::cli
