#include <fcntl.h>
#include <unistd.h>

#include "cli/commands/advice.h"
#include "cli/commands/commands.h"
#include "cli/reports/progress.h"
#include "cli/reports/report.h"
#include "node/backup/stream.h"

namespace vdisk::cli {
namespace {

using vdiskmap::Ref;

// A command that holds the store stays for the others, and the one at the pipe's other end may be
// among them. So the pipe has to end first.
void let_go_of(int fd) {
  const UniqueFd null(::open("/dev/null", O_RDWR | O_CLOEXEC));
  ::dup2(null.get(), fd);
}

}  // namespace

Status diff(const Arguments& arguments) {
  VDISK_TRY(Ref::parse_snapshot(arguments.since));
  VDISK_TRY(Ref::parse(arguments.ref));
  const auto store = VDISK_TRY(connect(arguments, node::Role::kLong));
  // There may be millions, so they are printed as they come.
  std::string text = arguments.json ? "[" : fmt::format("{:<18}LENGTH\n", "OFFSET");
  const char* separator = "";
  VDISK_TRY(
      store->control().diff(arguments.since, arguments.ref, [&](const blockdev::Range& range) {
        text += arguments.json
                    ? fmt::format("{}\n  {{\"offset\": {}, \"length\": {}}}",
                                  std::exchange(separator, ","), range.offset, range.length)
                    : fmt::format("{:<18}{}\n", range.offset, range.length);
        return text.size() < 64 * kKiB ? Status() : print(std::exchange(text, {}));
      }));
  if (arguments.json) text += *separator == '\0' ? "]\n" : "\n]\n";
  Status printed = print(text);
  let_go_of(STDOUT_FILENO);
  return printed;
}

Status send(const Arguments& arguments) {
  VDISK_TRY(Ref::parse_snapshot(arguments.ref));
  if (!arguments.since.empty()) VDISK_TRY(Ref::parse_snapshot(arguments.since));
  if (::isatty(STDOUT_FILENO) == 1)
    return fail(Code::kInvalid, "a stream is not for a terminal; send it to a file or a pipe");
  const auto store = VDISK_TRY(connect(arguments, node::Role::kLong));
  Progress progress("sending");
  uint64_t done = 0;
  Status sent = store->control().send(arguments.since, arguments.ref, [&](std::string_view bytes) {
    progress.update(done += bytes.size(), std::nullopt);
    return print(bytes);
  });
  // It may be a backup, whose source is about to be deleted.
  if (sent && ::fsync(STDOUT_FILENO) != 0 && errno != EINVAL && errno != EROFS)
    sent = fail_errno(errno, "cannot sync standard output");
  let_go_of(STDOUT_FILENO);
  return sent;
}

Status receive(const Arguments& arguments) {
  VDISK_TRY(vdiskmap::check_name(arguments.name));
  if (::isatty(STDIN_FILENO) == 1)
    return fail(Code::kInvalid,
                "no stream is given; pipe one in from 'vdisk send', or from a file");
  std::string lead(node::kStreamLeadSize, '\0');
  lead.resize(VDISK_TRY(read_all(STDIN_FILENO, lead, "standard input")));
  VDISK_TRY(node::check_stream_lead(lead));

  const auto store = VDISK_TRY(connect(arguments, node::Role::kLong, IfAbsent::kCreate));
  Progress progress("receiving");
  uint64_t done = 0;
  const auto receipt =
      arguments.mirror.is_copy ? blockdev::ReceiveMode::kMirror : blockdev::ReceiveMode::kPlain;
  Status received = store->control().receive(
      arguments.name, receipt, [&](std::span<char> buffer) -> Result<size_t> {
        const size_t led = lead.copy(buffer.data(), buffer.size());
        lead.erase(0, led);
        const size_t length =
            led + VDISK_TRY(read_all(STDIN_FILENO, buffer.subspan(led), "standard input"));
        progress.update(done += length, std::nullopt);
        return length;
      });
  let_go_of(STDIN_FILENO);
  return aim_rollback_at(store->folder().path(), std::move(received));
}

}  // namespace vdisk::cli
