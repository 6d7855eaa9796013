// 'vdisk diff' lists the byte ranges that differ between a snapshot and a later state.
#include <unistd.h>

#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/framework/pipeline.h"
#include "cli/reports/report.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

class DiffCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("List the ranges that have changed since a snapshot");
    syntax.operand("DISK@SNAP", since_, "The earlier state");
    syntax.operand("DISK[@SNAP]", ref_, "The later one; a disk as of one instant");
    syntax.json_flag(json_);
  }

  Status run(const Config& config) const override {
    VDISK_TRY(vdiskmap::Ref::parse_snapshot(since_));
    VDISK_TRY(vdiskmap::Ref::parse(ref_));
    const auto store = VDISK_TRY(connect(config, node::Role::kLong));
    // There may be millions of ranges, so they are printed as they come.
    std::string text = json_ ? "[" : fmt::format("{:<18}LENGTH\n", "OFFSET");
    const char* separator = "";
    VDISK_TRY(store->control().diff(since_, ref_, [&](const blockdev::Range& range) {
      text += json_ ? fmt::format("{}\n  {{\"offset\": {}, \"length\": {}}}",
                                  std::exchange(separator, ","), range.offset, range.length)
                    : fmt::format("{:<18}{}\n", range.offset, range.length);
      return text.size() < 64 * kKiB ? Status() : print(std::exchange(text, {}));
    }));
    if (json_) text += *separator == '\0' ? "]\n" : "\n]\n";
    Status printed = print(text);
    close_pipe_end(STDOUT_FILENO);
    return printed;
  }

 private:
  std::string since_;
  std::string ref_;
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> diff_command() { return std::make_unique<DiffCommand>(); }

}  // namespace vdisk::cli
