#include <algorithm>
#include <thread>

#include "base/size.h"
#include "cli/commands.h"
#include "cli/report.h"

namespace vdisk::cli {
namespace {

// Why another node should not be stopped yet; empty if it may be.
std::string unsettled(const node::StoreStatus& status) {
  if (!status.serving) return "no server is running";
  if (!status.problems.empty()) return status.problems.front();
  if (!status.cluster) return "";
  const bool lags = std::ranges::any_of(status.cluster->members, [](const auto& member) {
    return !member.is_up || member.ranges_behind > 0;
  });
  return lags || status.cluster->moving + status.cluster->away > 0 ? "a node is catching up" : "";
}

}  // namespace

Status status(const Arguments& arguments) {
  const bool waits = !arguments.wait.empty();
  const auto end = std::chrono::steady_clock::now() +
                   (waits ? VDISK_TRY(parse_seconds(arguments.wait)) : std::chrono::seconds());
  for (;; std::this_thread::sleep_for(std::chrono::milliseconds(200))) {
    auto store = connect(arguments);
    const auto found = store ? (*store)->control().status() : Failure(store.error());
    const std::string reason = found ? unsettled(*found) : found.error().message;
    if (!reason.empty() && std::chrono::steady_clock::now() < end) continue;
    if (!found) return Failure(found.error());
    const std::string text = render_status((*store)->folder().path(), *found, arguments.json);
    store->reset();
    VDISK_TRY(print(text));
    if (!waits || reason.empty()) return {};
    return fail(Code::kUnavailable, "the store has not settled: {}; wait longer, or mend that",
                reason);
  }
}

Status add_drive(const Arguments& arguments) {
  const std::string folder = VDISK_TRY(absolute_path(arguments.path, "drive"));
  return with_store(arguments, [&](auto& store) { return store.add_drive(folder); });
}

Status remove_drive(const Arguments& arguments) {
  const std::string folder = VDISK_TRY(absolute_path(arguments.path, "drive"));
  return with_store(arguments, [&](auto& store) { return store.remove_drive(folder); });
}

}  // namespace vdisk::cli
