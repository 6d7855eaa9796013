// 'vdisk send' writes a snapshot as a stream that 'vdisk receive' reads.
#include <unistd.h>

#include <cerrno>

#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/framework/pipeline.h"
#include "cli/reports/progress.h"
#include "cli/reports/report.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

class SendCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Write a snapshot, or what changed up to it, to stdout");
    syntax.operand("DISK@SNAP", ref_, "What to send");
    syntax
        .option("--since", "DISK@OLD", since_,
                "Only the changes since this one, which the receiver has")
        .not_empty();
  }

  Status run(const Config& config) const override {
    VDISK_TRY(vdiskmap::Ref::parse_snapshot(ref_));
    if (!since_.empty()) VDISK_TRY(vdiskmap::Ref::parse_snapshot(since_));
    if (::isatty(STDOUT_FILENO) == 1)
      return fail(Code::kInvalid, "a stream is not for a terminal; send it to a file or a pipe");
    const auto store = VDISK_TRY(connect(config, node::Role::kLong));
    Progress progress("sending");
    uint64_t done = 0;
    Status sent = store->control().send(since_, ref_, [&](std::string_view bytes) {
      progress.update(done += bytes.size(), std::nullopt);
      return print(bytes);
    });
    // The output may be a backup whose source is about to be deleted, so it must be durable. fsync
    // gives EINVAL or EROFS for a pipe or a socket, which has nothing to sync.
    if (sent && ::fsync(STDOUT_FILENO) != 0 && errno != EINVAL && errno != EROFS)
      sent = fail_errno(errno, "cannot sync standard output");
    close_pipe_end(STDOUT_FILENO);
    return sent;
  }

 private:
  std::string ref_;
  std::string since_;
};

}  // namespace

std::unique_ptr<Command> send_command() { return std::make_unique<SendCommand>(); }

}  // namespace vdisk::cli
