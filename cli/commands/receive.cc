// 'vdisk receive' makes or updates a disk from the stream that 'vdisk send' wrote.
#include <unistd.h>

#include "cli/framework/advice.h"
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/framework/pipeline.h"
#include "cli/reports/progress.h"
#include "node/backup/stream.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

class ReceiveCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Make or update a disk from 'vdisk send' on stdin");
    syntax.operand("DISK", disk_, "New, or unchanged since the stream's base");
    syntax.flag("--mirror", is_mirror_copy_,
                "As a mirror's read-only copy; 'vdisk mirror' gives it");
  }

  Status run(const Config& config) const override {
    VDISK_TRY(vdiskmap::check_name(disk_));
    if (::isatty(STDIN_FILENO) == 1)
      return fail(Code::kInvalid,
                  "no stream is given; pipe one in from 'vdisk send', or from a file");
    // The stream's first bytes are checked before connecting, so that other input makes no store.
    std::string lead(node::kStreamLeadSize, '\0');
    lead.resize(VDISK_TRY(read_all(STDIN_FILENO, lead, "standard input")));
    VDISK_TRY(node::check_stream_lead(lead));

    const auto store = VDISK_TRY(connect(config, node::Role::kLong, IfAbsent::kCreate));
    Progress progress("receiving");
    uint64_t done = 0;
    const auto mode =
        is_mirror_copy_ ? blockdev::ReceiveMode::kMirror : blockdev::ReceiveMode::kPlain;
    Status received =
        store->control().receive(disk_, mode, [&](std::span<char> buffer) -> Result<size_t> {
          const size_t from_lead = lead.copy(buffer.data(), buffer.size());
          lead.erase(0, from_lead);
          const size_t length =
              from_lead +
              VDISK_TRY(read_all(STDIN_FILENO, buffer.subspan(from_lead), "standard input"));
          progress.update(done += length, std::nullopt);
          return length;
        });
    close_pipe_end(STDIN_FILENO);
    return add_store_to_rollback_advice(store->folder().path(), std::move(received));
  }

 private:
  std::string disk_;
  bool is_mirror_copy_ = false;
};

}  // namespace

std::unique_ptr<Command> receive_command() { return std::make_unique<ReceiveCommand>(); }

}  // namespace vdisk::cli
