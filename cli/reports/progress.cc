#include "cli/reports/progress.h"

#include <unistd.h>

#include "base/stream_io.h"
#include "base/text.h"

namespace vdisk::cli {
namespace {

constexpr auto kInterval = std::chrono::milliseconds(200);

void show(const std::string& line) {
  // The work goes on even if its progress cannot be shown.
  best_effort(write_all(STDERR_FILENO, "\r\x1b[K" + line, ""));
}

}  // namespace

Progress::Progress(std::string what)
    : what_(std::move(what)),
      on_terminal_(::isatty(STDERR_FILENO) == 1),
      next_redraw_(Clock::system().now() + kInterval) {}

Progress::~Progress() {
  if (shown_) show("");
}

void Progress::update(uint64_t done, std::optional<uint64_t> total) {
  const auto now = Clock::system().now();
  if (!on_terminal_ || now < next_redraw_) return;
  next_redraw_ = now + kInterval;
  shown_ = true;
  std::string line = fmt::format("{}: {}", what_, format_size(done));
  if (total > 0) {
    line += fmt::format(" of {} ({:.0f}%)", format_size(total.value_or(0)),
                        100 * static_cast<double>(done) / static_cast<double>(total.value_or(0)));
  }
  show(line);
}

}  // namespace vdisk::cli
