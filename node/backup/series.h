// The snapshots that schedules and mirrors make. Each belongs to a named series, and a schedule or
// mirror deletes only the snapshots of its own series.
#pragma once

#include <string>
#include <vector>

#include "blockdev/catalog/info.h"

namespace vdisk::node {

std::string series_of_schedule(std::chrono::seconds every);
std::string series_of_mirror(const std::string& mirror);
std::string name_in_series(const std::string& series, int64_t time);

// How far one mirror of a disk has come, as either side knows it.
struct MirrorState {
  std::string disk;
  std::string mirror;
  bool is_copy = false;
  std::string snapshot;  // The latest that both sides have; empty if the first is under way.
  // When that snapshot was taken, or if there is none, when the one under way was.
  int64_t time = 0;

  int64_t lag(int64_t now) const { return std::max<int64_t>(now - time, 0); }
};

std::vector<MirrorState> mirrors_of(const std::vector<blockdev::Info>& disks);

}  // namespace vdisk::node
