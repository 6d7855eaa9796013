#include "node/backup/series.h"

#include <map>

#include "base/size.h"
#include "base/text.h"

namespace vdisk::node {
namespace {

constexpr std::string_view kMirror = "mirror-";

}  // namespace

std::string series_of_schedule(std::chrono::seconds every) {
  return "auto-" + format_seconds(every);
}

std::string series_of_mirror(const std::string& mirror) { return std::string(kMirror) + mirror; }

std::string name_in_series(const std::string& series, int64_t time) {
  return series + format_time(time, "-%Y%m%dT%H%M%SZ");
}

std::vector<MirrorState> mirrors_of(const std::vector<blockdev::Info>& disks) {
  std::vector<MirrorState> all;
  for (const blockdev::Info& disk : disks) {
    std::map<std::string, MirrorState> mirrors;
    for (const blockdev::Info& snapshot : disk.snapshots) {
      const auto& [id, series, is_copied] = snapshot.lineage;
      if (!series.starts_with(kMirror) || (!is_copied && mirrors.contains(series))) continue;
      mirrors[series] = {disk.name, series.substr(kMirror.size()), disk.settings.read_only,
                         is_copied ? snapshot.id.snapshot : "", snapshot.created};
    }
    for (auto& [series, state] : mirrors) all.push_back(std::move(state));
  }
  return all;
}

}  // namespace vdisk::node
