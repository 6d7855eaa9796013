// 'vdisk top' samples each disk's request counters at an interval, and prints their rates.
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>

#include "base/clock.h"
#include "base/size.h"
#include "base/text.h"
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/reports/render.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

using blockdev::Activity;
using blockdev::kOperationNames;
using blockdev::Tally;

struct Sample {
  std::vector<Activity> disks;
  Clock::Time time;
};

Result<Sample> take_sample(const Config& config) {
  auto disks = VDISK_TRY(VDISK_TRY(connect(config))->control().activity());
  return Sample{std::move(disks), Clock::system().now()};
}

// How much each counter has risen. If the count of requests has fallen, the counters have restarted
// from zero, and all of `now` is new.
Tally increase(const Tally& before, const Tally& now) {
  if (now.requests < before.requests) return now;
  const auto rise = [&](uint64_t Tally::* count) {
    return now.*count - std::min(now.*count, before.*count);
  };
  return {rise(&Tally::requests), rise(&Tally::bytes), rise(&Tally::errors),
          rise(&Tally::microseconds), rise(&Tally::microseconds_limited)};
}

// Each disk's activity between two samples. The disk with the most requests comes first.
std::vector<Activity> changes(const Sample& before, const Sample& now) {
  std::vector<Activity> disks = now.disks;
  for (Activity& disk : disks) {
    const auto old = std::ranges::find(before.disks, disk.disk, &Activity::disk);
    for (size_t i = 0; old != before.disks.end() && i < disk.operations.size(); ++i)
      disk.operations.at(i) = increase(old->operations.at(i), disk.operations.at(i));
  }
  std::ranges::sort(disks, {}, [](const Activity& disk) {
    int64_t idleness = 0;
    for (const Tally& tally : disk.operations) idleness -= static_cast<int64_t>(tally.requests);
    return std::pair(idleness, disk.disk);
  });
  return disks;
}

uint64_t per_second(uint64_t count, double seconds) {
  return std::llround(static_cast<double>(count) / seconds);
}

double mean_ms(uint64_t microseconds, uint64_t requests) {
  const uint64_t mean = microseconds / std::max<uint64_t>(requests, 1);
  return static_cast<double>(mean) / 1000;
}

std::string render_json(const std::vector<Activity>& disks, double seconds) {
  Json all = Json::array();
  for (const Activity& disk : disks) {
    Json& entry = all.emplace_back(Json{{"name", disk.disk}});
    for (size_t i = 0; i < kOperationNames.size(); ++i) {
      const Tally& tally = disk.operations.at(i);
      entry[kOperationNames.at(i)] = {
          {"iops", per_second(tally.requests, seconds)},
          {"bandwidth", per_second(tally.bytes, seconds)},
          {"latency_ms", mean_ms(tally.microseconds, tally.requests)},
          {"limited_ms", mean_ms(tally.microseconds_limited, tally.requests)},
          {"errors", tally.errors}};
    }
  }
  return all.dump() + "\n";
}

std::string render_table(const std::vector<Activity>& disks, double seconds, size_t most) {
  Table rows{{"DISK", "READS/S", "READ/S", "READ MS", "WRITES/S", "WRITTEN/S", "WRITE MS",
              "FLUSHES/S", "FLUSH MS", "LIMITED MS", "ERRORS"}};
  for (const Activity& disk : std::span(disks).first(std::min(most, disks.size()))) {
    const auto& [read, write, zero, flush] = disk.operations;
    auto& row = rows.emplace_back(1, disk.disk);
    for (const Tally* tally : {&read, &write, &flush}) {
      row.push_back(std::to_string(per_second(tally->requests, seconds)));
      if (tally != &flush) row.push_back(format_size(per_second(tally->bytes, seconds)));
      row.push_back(fmt::format("{:.2f}", mean_ms(tally->microseconds, tally->requests)));
    }
    row.push_back(
        fmt::format("{:.2f}", mean_ms(read.microseconds_limited + write.microseconds_limited,
                                      read.requests + write.requests)));
    row.push_back(std::to_string(read.errors + write.errors + zero.errors + flush.errors));
  }
  return render(rows);
}

class TopCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Show each disk's requests on this node, as they go", kTimesHelp);
    syntax.option("--interval", "TIME", interval_, "Between samples; default 1");
    syntax.option("--count", "N", count_, "End after so many; off a terminal, default 1");
    syntax.json_flag(json_);
  }

  Status run(const Config& config) const override {
    const auto interval = VDISK_TRY(parse_seconds(interval_));
    const bool redraws = ::isatty(STDOUT_FILENO) == 1 && !json_ && count_ == 0;
    Sample before = VDISK_TRY(take_sample(config));
    for (uint32_t shown = 0; redraws || shown < std::max(count_, 1U); ++shown) {
      Clock::system().sleep(before.time + interval - Clock::system().now());
      Sample now = VDISK_TRY(take_sample(config));
      const double seconds = std::chrono::duration<double>(now.time - before.time).count();
      const std::vector<Activity> disks = changes(before, now);
      winsize window{};
      const bool must_fit =
          redraws && ::ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_row > 2;
      VDISK_TRY(
          print(json_ ? render_json(disks, seconds)
                      : (redraws ? "\x1b[H\x1b[J" : "") +
                            render_table(disks, seconds, must_fit ? window.ws_row - 2 : SIZE_MAX)));
      before = std::move(now);
    }
    return {};
  }

 private:
  std::string interval_ = "1";
  uint32_t count_ = 0;
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> top_command() { return std::make_unique<TopCommand>(); }

}  // namespace vdisk::cli
