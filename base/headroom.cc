#include "base/headroom.h"

#include <dirent.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <latch>
#include <optional>
#include <system_error>
#include <thread>
#include <vector>

#include "base/text.h"

namespace vdisk::inline base {
namespace {

struct MemoryUse {
  uint64_t limit = 0;
  uint64_t free = 0;
};

// The number that follows the word `label` in a file, or its first word if `label` is empty.
std::optional<uint64_t> number_in(const std::string& path, std::string_view label = "") {
  std::ifstream file(path);
  for (std::string word; word != label && file >> word;) {
  }
  uint64_t number = 0;
  return file >> number ? std::optional(number) : std::nullopt;
}

uint64_t soft_limit(decltype(RLIMIT_AS) resource) {
  rlimit limit{RLIM_INFINITY, RLIM_INFINITY};
  ::getrlimit(resource, &limit);
  return limit.rlim_cur;
}

// The folder of this process's cgroup, in version 2 of that file system.
std::string own_cgroup() {
  std::ifstream file("/proc/self/cgroup");
  for (std::string line; std::getline(file, line);) {
    if (line.starts_with("0::")) return "/sys/fs/cgroup" + line.substr(3);
  }
  return "";
}

MemoryUse memory_use() {
  MemoryUse least{UINT64_MAX, UINT64_MAX};
  const auto note = [&](uint64_t limit, uint64_t used) {
    least.limit = std::min(least.limit, limit);
    least.free = std::min(least.free, limit - std::min(limit, used));
  };
  if (const auto total = number_in("/proc/meminfo", "MemTotal:")) {
    const uint64_t available = number_in("/proc/meminfo", "MemAvailable:").value_or(*total) +
                               number_in("/proc/meminfo", "SwapFree:").value_or(0);
    note(*total * 1024, (*total - std::min(*total, available)) * 1024);
  }
  if (const uint64_t limit = soft_limit(RLIMIT_AS); limit != RLIM_INFINITY)
    note(limit, number_in("/proc/self/status", "VmSize:").value_or(0) * 1024);
  for (std::string folder = own_cgroup(); folder.starts_with("/sys/fs/cgroup");
       folder.resize(folder.rfind('/'))) {
    // Only anonymous memory counts as used, since the kernel reclaims the page cache.
    if (const auto limit = number_in(folder + "/memory.max"))
      note(*limit, number_in(folder + "/memory.stat", "anon").value_or(0));
  }
  return least;
}

// If no descriptor is left to count them with, this returns the limit.
uint64_t open_descriptors() {
  // Since Linux 6.2 the folder's size is the count. Listing it takes long with many files open.
  if (struct stat status{}; ::stat("/proc/self/fd", &status) == 0 && status.st_size > 0)
    return status.st_size;
  DIR* const folder = ::opendir("/proc/self/fd");
  if (folder == nullptr) return errno == EMFILE || errno == ENFILE ? descriptor_limit() : 0;
  uint64_t count = 0;
  while (::readdir(folder) != nullptr) ++count;  // NOLINT(concurrency-mt-unsafe): it is ours.
  ::closedir(folder);
  return count;
}

bool can_start_threads(uint64_t count) {
  std::latch all_tried(1);
  std::vector<std::jthread> threads;
  try {
    while (threads.size() < count) threads.emplace_back([&] { all_tried.wait(); });
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): the count tells.
  }
  all_tried.count_down();
  return threads.size() == count;
}

}  // namespace

Status check_headroom(const Headroom& wanted) {
  if (const uint64_t limit = descriptor_limit();
      wanted.descriptors > 0 && open_descriptors() + wanted.descriptors > limit) {
    return fail(Code::kExhausted,
                "the server is near its limit of {} open files; raise that (ulimit -n, or "
                "LimitNOFILE under systemd)",
                limit);
  }
  if (wanted.memory > 0) {
    if (const MemoryUse memory = memory_use(); memory.free < wanted.memory) {
      return fail(Code::kExhausted, "the server has only {} of memory left; give it more",
                  format_size(memory.free));
    }
  }
  if (!can_start_threads(wanted.threads)) {
    return fail(Code::kExhausted,
                "the server is near its limit on threads, or on memory for their stacks; raise "
                "that (ulimit -u and -v, or TasksMax under systemd)");
  }
  return {};
}

uint64_t descriptor_limit() { return soft_limit(RLIMIT_NOFILE); }

void raise_descriptor_limit() {
  if (rlimit files{}; ::getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = std::max(files.rlim_cur, std::min<rlim_t>(files.rlim_max, 524288));
    ::setrlimit(RLIMIT_NOFILE, &files);
  }
}

uint64_t memory_limit() { return memory_use().limit; }

}  // namespace vdisk::inline base
