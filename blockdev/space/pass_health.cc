#include "blockdev/space/pass_health.h"

#include <algorithm>

namespace vdisk::blockdev {
namespace {

constexpr std::array kTaskNames{
    "gc", "tidying", "scrub", "the audit", "taking scheduled snapshots", "repair"};

bool is_transient_error(const Error& error) {
  return error.code == Code::kBusy || error.code == Code::kUnavailable ||
         error.code == Code::kUnknownOutcome || error.code == Code::kConflict ||
         error.code == Code::kNoSpace;
}

}  // namespace

void PassHealth::note(Task task, std::vector<Error> trouble) {
  const auto now = clock_.since_boot();
  const MutexLock lock(mutex_);
  State& state = states_.at(static_cast<size_t>(task));
  if (state.trouble.empty()) state.since = now;
  state.trouble = std::move(trouble);
  state.is_shown =
      !state.trouble.empty() &&
      (now - state.since >= kGrace || !std::ranges::all_of(state.trouble, is_transient_error));
}

bool PassHealth::has_trouble(Task task) {
  const MutexLock lock(mutex_);
  return !states_.at(static_cast<size_t>(task)).trouble.empty();
}

std::vector<std::string> PassHealth::problems(Task task) {
  const MutexLock lock(mutex_);
  const State& state = states_.at(static_cast<size_t>(task));
  std::vector<std::string> lines;
  if (!state.is_shown) return lines;
  for (const Error& error : state.trouble) lines.push_back(error.message);
  return lines;
}

void PassHealth::log_changes(const Log& log) {
  std::vector<std::string> lines;
  MutexLock lock(mutex_);
  for (size_t task = 0; task < states_.size(); ++task) {
    State& state = states_.at(task);
    if (!state.trouble.empty() && !state.is_shown) continue;
    // Only the codes are compared, since messages hold counts and ids that differ between runs.
    std::vector<Code> codes;
    for (const Error& error : state.trouble) codes.push_back(error.code);
    if (std::exchange(state.logged, codes) == codes) continue;
    for (const Error& error : state.trouble) lines.push_back(error.message);
    if (codes.empty()) lines.push_back(fmt::format("{} succeeds again", kTaskNames.at(task)));
  }
  lock.unlock();
  for (const std::string& line : lines) log(line);
}

}  // namespace vdisk::blockdev
